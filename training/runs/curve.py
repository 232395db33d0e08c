"""The picture of a learning curve."""

import math
from pathlib import Path

import numpy as np

from qenvs.baselines.agents.saved import Card
from qenvs.baselines.reports.canvas import look, panels, save_figure, styled
from qenvs.training.runs.checkpoint import Point

#: An untrained agent, or a poor rule, can cost so much that all else would be one line.
_DEAREST_SHOWN = 3.0


def jobs_of_curve(card: Card) -> str:
    return "the jobs that it trained on" if card.seen else "the selection seeds"


def draw_curve(card: Card, curve: list[Point], baselines: dict[str, float], path: Path) -> None:
    steps, _, costs, widths = np.array(curve).T
    levels = {name: cost for name, cost in baselines.items() if math.isfinite(cost)}
    with styled():
        figure, (axes,) = panels(1, card.summary, (5.5, 3.6), margin=2.0)
        axes.plot(steps, costs, label="agent", **look(0))
        if (widths > 0).any():
            band = costs - widths, costs + widths
            axes.fill_between(steps, *band, alpha=0.15, label="95% interval")
        for at, (name, cost) in enumerate(levels.items(), 1):
            axes.axhline(cost, label=f"{name}: {cost:.4g}", **look(at) | {"marker": ""})
        least = costs.min()
        if 0 < least < math.inf:
            shown = [cost for cost in (*levels.values(), least) if cost <= _DEAREST_SHOWN * least]
            axes.set_ylim(0.95 * min(shown), 1.15 * max(shown))
        axes.set(xlabel="training steps", ylabel=f"true cost per job, on\n{jobs_of_curve(card)}")
        axes.legend(loc="upper left", bbox_to_anchor=(1, 1))
    save_figure(figure, path)
