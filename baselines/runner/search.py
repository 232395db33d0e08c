"""A local search for the parameters of least simulated cost."""

import itertools
import math
from collections.abc import Callable, Mapping, Sequence

from qenvs.baselines.runner.trials import TRIAL_JOBS, trial_cost
from qenvs.engine.policy import Policy
from qenvs.errors import InputError, NotApplicableError
from qenvs.io.progress import progress_bar
from qenvs.model.scenario import Scenario

Parameters = dict[str, float]
#: A point of a grid of whole numbers.
Place = tuple[int, ...]
Ranges = Mapping[str, tuple[float, float]]

#: Each range is cut into this many steps, and searched with ever shorter strides of them.
_STEPS = 64
_STRIDES = (16, 8, 4, 2, 1)


def check_tunable(scenario: Scenario, remedy_for_trace: str) -> None:
    if not scenario.can_be_tuned_on:
        raise NotApplicableError(
            "It would be tuned on the very trace that judges it. To tune on the earlier jobs and "
            f"score the later, add --split 0.5 (split=0.5). {remedy_for_trace}"
        )
    if scenario.is_overloaded and not scenario.episode_jobs:
        raise NotApplicableError("An overloaded system has no mean cost to tune. Lower the load.")


def search(
    build: Callable[[Parameters], Policy],
    ranges: Ranges,
    jobs: int = TRIAL_JOBS,
    seed: int = 0,
    progress: bool = True,
) -> tuple[Parameters, float, int]:
    """Compass search: move one parameter at a time while that helps, then halve the stride."""
    costs: dict[tuple[float, ...], float] = {}

    def values(point: Place) -> tuple[float, ...]:
        return tuple(map(_value_at, ranges.values(), point))

    def cost(point: Place) -> float:
        own = values(point)
        if own not in costs:
            costs[own] = trial_cost(build(dict(zip(ranges, own, strict=True))), jobs, seed)
        return costs[own]

    best = (_STEPS // 2,) * len(ranges)
    with progress_bar("Tuning", len(_STRIDES), progress) as advance:
        for stride in _STRIDES:
            best = descend(best, [_STEPS] * len(ranges), stride, cost)
            advance(1)
    if not math.isfinite(cost(best)):
        raise InputError("Every trial overloaded a server. Choose other ranges, or a lower load.")
    return dict(zip(ranges, values(best), strict=True)), cost(best), len(costs)


def descend(
    best: Place, highest: Sequence[int], stride: int, cost: Callable[[Place], float]
) -> Place:
    """Move along one axis at a time, from 0 to its `highest`, until no such stride helps."""
    start = None
    while best != start:
        start = best
        for axis, change in itertools.product(range(len(best)), (stride, -stride)):
            while 0 <= best[axis] + change <= highest[axis]:
                moved = (*best[:axis], best[axis] + change, *best[axis + 1 :])
                if not cost(moved) < cost(best):
                    break
                best = moved
    return best


def _value_at(ends: tuple[float, float], step: int) -> float:
    """Rounded, so that the figure shown is the very one that was tried."""
    (low, high), share = ends, step / _STEPS
    value = low * (high / low) ** share if low > 0 else low + (high - low) * share
    narrowness = max(abs(low), abs(high)) / (high - low) if high > low else 1
    digits = 3 + max(0, round(math.log10(narrowness)))
    return min(max(float(f"{value:.{digits}g}"), low), high)
