"""The benchmark's performance profiles."""

from collections.abc import Iterable
from typing import TYPE_CHECKING

import numpy as np

from qenvs.baselines.reports.canvas import look, panels, styled, text
from qenvs.baselines.results.benchmark import Benchmark
from qenvs.baselines.results.scores import FLOOR
from qenvs.errors import InputError
from qenvs.io.files import PathLike

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_THRESHOLDS = 121


def plot_profiles(entries: Iterable[Benchmark | PathLike] | Benchmark) -> "Figure":
    """For each entry, the share of its runs that score above each level, with a 95% band.

    Args:
        entries: results of `benchmark`, or their JSON files.

    Example:
        >>> figure = plot_profiles([benchmark("jsq", tasks=["Estimates"], quick=True, workers=1)])
    """
    given = entries if isinstance(entries, Iterable) and not isinstance(entries, str) else [entries]
    found = [own if isinstance(own, Benchmark) else Benchmark.read(own) for own in given]
    scores = [score for own in found for task in own.covered for score in task.scores]
    if not scores:
        raise InputError("There are no scores to draw. Give results of benchmark.")
    levels = np.linspace(FLOOR, max(*scores, 1.0) + 0.1, _THRESHOLDS)
    with styled():
        figure, (axes,) = panels(1, "Performance profiles", (5.6, 3.8), margin=2.4)
        for index, own in enumerate(found):
            share, low, high = np.array(own.profile(levels)).T
            style, count = look(index) | {"marker": None}, len(own.covered)
            label = text(f"{own.entry} ({count} task{'s' * (count > 1)})", 32)
            axes.plot(levels, share, drawstyle="steps-post", label=label, **style)
            axes.fill_between(
                levels, low, high, step="post", color=style["color"], alpha=0.12, lw=0
            )
        for anchor in (0, 1):
            axes.axvline(anchor, color="0.6", linewidth=0.8, zorder=0)
        axes.set_xlabel("score (0 at a simple rule, 1 at the best that was not learned)")
        axes.set(ylabel="share of runs that score above it", ylim=(0, 1.02))
        figure.legend(loc="outside right center")
    return figure
