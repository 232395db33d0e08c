"""The picture of a job log: when its jobs come, how large they get, and how they bunch."""

from typing import TYPE_CHECKING, Any

import numpy as np

from qenvs.baselines.reports.canvas import look, panels, plain_log_ticks, styled, text
from qenvs.errors import InputError
from qenvs.jit import Array
from qenvs.model.loading import load_scenario
from qenvs.traces import Trace

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_STEPS, _JOBS_PER_STEP = 120, 10
_TAIL_POINTS = 400
#: A variance is taken only over this many periods or more, and over no more than this many.
_LEAST_PERIODS, _MOST_PERIODS = 10, 2**20
_SECONDS = {"days": 86_400, "hours": 3_600, "minutes": 60, "seconds": 1}
_GUIDE = {"color": "0.35", "linestyle": (0, (4, 2)), "linewidth": 1.1}


def plot_trace(trace: Any) -> "Figure":
    """Draw a log's arrival rate and work over time, the tail of its sizes, and its burstiness.

    Args:
        trace: a `Trace`, or anything that `compare` takes as `trace`.

    Example:
        >>> file = save_figure(plot_trace({"arrival": [0, 4, 5], "size": [2, 1, 3]}), "log.png")
    """
    log = trace if isinstance(trace, Trace) else load_scenario(trace=trace).trace
    if log is None or not log.mean_gap:
        raise InputError("All the log's jobs arrive at once, so it has no course in time to draw.")
    with styled():
        figure, (rate, work, tail, bursts) = panels(4, log_title(log), (5.0, 3.3))
        _draw_course(rate, work, log)
        _draw_tail(tail, log)
        _draw_bursts(bursts, log)
        for ax in (rate, work, tail, bursts):
            ax.grid()
    return figure


def log_title(log: Trace) -> str:
    return f"{log.source.path if log.source else 'A job log'}: {log.jobs:,} jobs"


def _time_unit(log: Trace) -> tuple[str, float]:
    if log.unit != "s":
        return "time units", 1.0
    fitting = (pair for pair in _SECONDS.items() if log.arrivals[-1] >= 3 * pair[1])
    return next(fitting, ("seconds", 1))


def _draw_course(rate: Any, work: Any, log: Trace) -> None:
    (unit, length), steps = _time_unit(log), min(max(log.jobs // _JOBS_PER_STEP, 1), _STEPS)
    counts, edges = np.histogram(log.arrivals, steps)
    sizes, width = np.histogram(log.arrivals, edges, weights=log.sizes)[0], edges[1]
    load = (
        "servers' worth"
        if log.sizes_are_times
        else f"size per {'second' if log.unit else 'time unit'}"
    )
    shown = (
        (rate, counts * length / width, "Arrival rate", f"jobs per {unit.removesuffix('s')}"),
        (work, sizes / width, "Work arriving", load),
    )
    for index, (ax, values, title, label) in enumerate(shown):
        ax.stairs(values, edges / length, fill=True, color=look(index)["color"], alpha=0.75)
        ax.axhline(values.mean(), label=f"mean {values.mean():,.4g}", **_GUIDE)
        ax.set(title=title, ylabel=label, xlim=(0, edges[-1] / length))
        ax.set(xlabel=f"time ({unit}); each step is {width / length:.3g}")
        ax.set_ylim(0, 1.18 * values.max())
        ax.legend(loc="upper right")


def _draw_tail(ax: Any, log: Trace) -> None:
    sizes = np.sort(log.sizes)
    ranks = np.concatenate(
        [np.geomspace(1, log.jobs, _TAIL_POINTS), np.linspace(1, log.jobs, _TAIL_POINTS)]
    )
    shown = np.unique(sizes[-ranks.round().astype(int)])
    shares = 1 - np.searchsorted(sizes, shown) / log.jobs
    ax.plot(
        shown,
        shares,
        drawstyle="steps-pre",
        marker="o",
        markevery=[-1],
        markersize=3,
        color=look(2)["color"],
        label="this log",
    )
    low, high = sizes[0] / 1.5, sizes[-1] * 1.5
    smooth = np.geomspace(low, min(high, log.mean_size * np.log(4 * log.jobs)), 200)
    ax.plot(smooth, np.exp(-smooth / log.mean_size), label="exponential, same mean", **_GUIDE)
    unit = " (seconds)" if log.unit == "s" and log.sizes_are_times else ""
    ax.set(title="Size tail", xlabel=f"size{unit}", ylabel="share of jobs this large or larger")
    ax.set(xscale="log", yscale="log", xlim=(low, high), ylim=(0.5 / log.jobs, 1.5))
    _finish_log_axes(ax, "lower left")


def _dispersions(log: Trace) -> tuple[Array, Array]:
    """Lengths of period, and the variance over the mean of the arrivals in periods that long."""
    most = min(4 * log.jobs, _MOST_PERIODS)
    counts = np.unique(np.geomspace(min(_LEAST_PERIODS, most), most, 24).astype(int))[::-1]
    arrivals = [np.histogram(log.arrivals, count)[0] for count in counts]
    return log.arrivals[-1] / counts, np.array([own.var(ddof=1) / own.mean() for own in arrivals])


def _draw_bursts(ax: Any, log: Trace) -> None:
    (unit, length), (periods, ratios) = _time_unit(log), _dispersions(log)
    ax.plot(periods / length, ratios, label="this log", **look(3) | {"linestyle": "-"})
    ax.axhline(1, label="Poisson arrivals", **_GUIDE)
    ax.set(title="Burstiness", xlabel=text(f"length of a period ({unit})", 44))
    ax.set(ylabel="arrivals in a period:\nvariance over mean", xscale="log", yscale="log")
    ax.set_ylim(min(ratios[ratios > 0].min(initial=1), 1) / 2, max(ratios.max(), 1) * 3)
    _finish_log_axes(ax, "upper left")


def _finish_log_axes(ax: Any, corner: str) -> None:
    plain_log_ticks(ax.xaxis)
    plain_log_ticks(ax.yaxis)
    ax.legend(loc=corner)
