"""The picture of a learning curve."""

import io
import itertools
import math

import numpy as np

from qenvs.training.folder import Point

#: The top of the picture, over the dearest baseline or the last checkpoint.
_HEADROOM = 1.15


def draw_curve(title: str, curve: list[Point], baselines: dict[str, float]) -> bytes:
    """A PNG file's content."""
    from matplotlib.figure import Figure

    steps, _, costs, widths = np.array(curve).T
    figure = Figure(figsize=(7.5, 4), layout="constrained")
    axes = figure.subplots()
    axes.plot(steps, costs, marker="o", markersize=3, color="C0", label="agent")
    axes.fill_between(steps, costs - widths, costs + widths, alpha=0.15, label="95% interval")
    levels = {name: cost for name, cost in baselines.items() if math.isfinite(cost)}
    dashes = itertools.cycle(("--", ":", "-."))
    for at, (name, cost) in enumerate(levels.items(), 1):
        axes.axhline(cost, color=f"C{at}", linestyle=next(dashes), label=f"{name}: {cost:.4g}")
    # An untrained agent, or a poor rule, can cost so much that all else would be one line.
    shown = [cost for cost in (*levels.values(), costs.min()) if cost <= 3 * costs.min()]
    if math.isfinite(costs.min()) and costs.min() > 0:
        axes.set_ylim(min(shown) * 0.95, max(shown) * _HEADROOM)
    axes.set(xlabel="training steps", ylabel="true cost per job, on the selection seeds")
    axes.set_title(title, parse_math=False)
    figure.legend(loc="outside right upper", frameon=False)
    content = io.BytesIO()
    figure.savefig(content, format="png", dpi=110)
    return content.getvalue()
