"""Estimates as curves with bands, or as dots with bars."""

import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from qenvs.baselines.optimum.scope import POLICY_NAMES
from qenvs.baselines.reports.canvas import look, panels, plain_log_ticks, styled, text
from qenvs.baselines.results.estimate import Estimate
from qenvs.baselines.results.points import shown

if TYPE_CHECKING:
    from matplotlib.figure import Figure

#: Values that span more than this factor get a logarithmic axis.
_WIDE = 8
_OPTIMUM = {"color": "black", "linewidth": 2.2, "linestyle": "-", "zorder": 1.9}


class Panel(NamedTuple):
    title: str
    x_label: str
    y_label: str
    #: Each line's points. An x is a number, a category, or an `Estimate` of its own.
    lines: Mapping[str, Sequence[tuple[Any, Estimate]]]
    log_x: bool = False
    log_y: bool | None = None  #: None leaves it to the values


def curves(title: str, shown_panels: Sequence[Panel], columns: int = 3) -> "Figure":
    """A line has one style in all panels. Panels with the same lines share a legend."""
    names = list(dict.fromkeys(name for panel in shown_panels for name in panel.lines))
    is_shared = all(list(panel.lines) == names for panel in shown_panels)
    labels = [text(name) for name in names]
    legend = 0.9 + 0.085 * max(len(line) for label in labels for line in label.split("\n"))
    height = max(3.5, 0.6 + sum(0.08 + 0.15 * len(label.split("\n")) for label in labels))
    width = 5.2 if len(shown_panels) == 1 else 3.9
    with styled():
        if is_shared:
            figure, axes = panels(len(shown_panels), title, (width, height), legend, columns)
        else:
            figure, axes = panels(len(shown_panels), title, (width + legend, 3.5), 0, 2)
        for ax, panel in zip(axes, shown_panels, strict=True):
            handles = _draw(ax, panel, names)
            if not is_shared:
                own = list(map(text, panel.lines))
                ax.legend(handles, own, loc="center left", bbox_to_anchor=(1, 0.5))
        if is_shared:
            figure.legend(handles, labels, loc="outside right center")
    return figure


def _draw(ax: Any, panel: Panel, names: list[str]) -> list[Any]:
    xs = [x for line in panel.lines.values() for x, _ in line]
    is_numeric = all(isinstance(x, Estimate) or type(x) in (int, float) for x in xs)
    categories = [] if is_numeric else list(dict.fromkeys(map(shown, xs)))
    handles = []
    for name, line in panel.lines.items():
        style = _OPTIMUM if name == _optimum_among(names) else look(names.index(name))
        if categories:
            line = [(categories.index(shown(x)), y) for x, y in line]
        handles.append(_line(ax, line, style))
    ax.set(title=text(panel.title, 40), xlabel=text(panel.x_label, 44))
    ax.set_ylabel(text(panel.y_label, 36))
    ax.grid()
    ax.locator_params(axis="x", nbins=7, integer=all(type(x) is int for x in xs))
    if categories:
        slant = {"rotation": 90} if len(categories) > 4 else {}
        width = 20 if slant else 36 // len(categories)
        ax.set_xticks(range(len(categories)), [text(c, width, 4) for c in categories], **slant)
    elif panel.log_x:
        ax.set_xscale("log")
        plain_log_ticks(ax.xaxis)
    _scale(ax, "y", [y for line in panel.lines.values() for _, y in line], panel.log_y)
    return handles


def _optimum_among(names: list[str]) -> str | None:
    return next((name for name in POLICY_NAMES.values() if name in names), None)


def _line(ax: Any, points: Sequence[tuple[Any, Estimate]], style: dict[str, Any]) -> Any:
    has_width = any(isinstance(x, Estimate) for x, _ in points)
    ordered = points if has_width else sorted(points, key=lambda point: point[0])
    x, x_error = _arrays([x if has_width else Estimate(x) for x, _ in ordered])
    y, y_error = _arrays([y for _, y in ordered])
    if has_width or len(points) == 1:
        ax.errorbar(x, y, y_error, x_error, "none", ecolor=style["color"], elinewidth=1)
    else:
        ax.fill_between(x, y - y_error, y + y_error, color=style["color"], alpha=0.18, linewidth=0)
    lone = {"marker": "*", "markersize": 9} if len(points) == 1 and "marker" not in style else {}
    return ax.plot(x, y, **style | lone)[0]


def _arrays(estimates: Sequence[Estimate]) -> tuple[np.ndarray, np.ndarray]:
    """Means, with a gap for what is missing or infinite, and half-widths."""
    means = [math.nan if e.infinite or e.mean is None else e.mean for e in estimates]
    return np.array(means, float), np.array([e.ci95 or 0.0 for e in estimates])


def _scale(ax: Any, axis: str, estimates: Sequence[Estimate], log: bool | None) -> None:
    means, errors = _arrays(estimates)
    known = np.isfinite(means)
    means, errors = means[known], errors[known]
    if not len(means) or means.min() <= 0:
        return
    if log or (log is None and means.max() > _WIDE * means.min()):
        # A band that reaches 0 would otherwise take the axis with it.
        low, high = np.maximum(means - errors, means / 2).min(), (means + errors).max()
        pad = max(high / low, 1.1) ** 0.05
        ax.set(**{f"{axis}scale": "log", f"{axis}lim": (low / pad, high * pad)})
        plain_log_ticks(getattr(ax, f"{axis}axis"))


def dots(title: str, label: str, kinds: Mapping[str, Mapping[str, Estimate]]) -> "Figure":
    """A row for each policy, with a dot and a bar for each kind of estimate."""
    names = list(next(iter(kinds.values())))
    labels = [text(name) for name in names]
    row = 0.14 + 0.15 * max(len(own.split("\n")) for own in labels)
    with styled():
        figure, (ax,) = panels(1, title, (7.5, 1.0 + row * max(len(names), 3)))
        handles = []
        for index, estimates in enumerate(kinds.values()):
            means, errors = _arrays([estimates[name] for name in names])
            style = look(index) | {"linestyle": "none"}
            handles.append(ax.errorbar(means, range(len(names)), xerr=errors, capsize=3, **style))
        ax.set_yticks(range(len(names)), labels)
        ax.set(ylim=(len(names) - 0.5, -0.5), xlabel=text(label, 60))
        ax.grid()
        ax.locator_params(axis="x", nbins=6)
        _scale(ax, "x", [e for estimates in kinds.values() for e in estimates.values()], None)
        if len(kinds) > 1:
            figure.legend(handles, list(kinds), loc="outside right center")
    return figure
