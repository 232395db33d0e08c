"""`tune`: a policy's best parameters, by simulation on seeds that evaluation never uses."""

import inspect
import itertools
import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from numbers import Real
from typing import Any, NamedTuple

from qenvs.baselines.progress import progress_bar
from qenvs.baselines.trials import trial_cost
from qenvs.checks import whole_number
from qenvs.errors import InputError, NotApplicableError
from qenvs.model.loading import ScenarioLike, load_scenario
from qenvs.model.scenario import Scenario
from qenvs.model.seeds import checked_seed
from qenvs.rules.policy import Policy

__all__ = ["Tuned", "tune"]

Parameters = dict[str, float]
Ranges = Mapping[str, tuple[float, float]]

TRIAL_JOBS = 400_000
#: Each range is cut into this many steps, and searched with ever shorter strides of them.
_STEPS = 64
_STRIDES = (16, 8, 4, 2, 1)
_MOST_PARAMETERS = 16


class Tuned(NamedTuple):
    policy: Policy  #: built with `parameters`
    parameters: Parameters
    #: Per job, on the tuning seeds. As the least of many it is a little low: `compare` is not.
    cost: float
    trials: int


def tune(
    policy: str | Callable[..., Any],
    scenario: ScenarioLike | None,
    ranges: Ranges,
    *,
    load: float | None = None,
    jobs: int = TRIAL_JOBS,
    seed: int = 0,
    progress: bool = True,
    **options: Any,
) -> Tuned:
    """Search for the parameters of least cost per job. Every trial meets the same jobs.

    Args:
        policy: a name that takes the parameters as options, such as "lwl-beta"; or a function
            that takes them as keywords, and returns anything that `make_policy` takes.
        ranges: each parameter's (low, high). A range above 0 is searched on a logarithmic scale.
            The search is local, and starts in the middle.
        jobs: per trial; fewer for slow policies.
        options: passed on to `make_policy`.
    """
    from qenvs.baselines.catalog import make_policy

    chosen, checked = load_scenario(scenario, load=load), _checked(ranges)
    jobs, seed = whole_number("jobs", jobs, 100, 10**12), checked_seed(seed)
    if not isinstance(policy, str):
        _check_builder(policy, checked)

    def build(parameters: Parameters) -> Policy:
        if isinstance(policy, str):
            return make_policy(policy, chosen, **options | parameters)
        return make_policy(policy(**parameters), chosen, **options)

    check_tunable(
        chosen, "Tune on a scenario with a size law, and compare the result on the trace."
    )
    found, cost, trials = search(build, checked, jobs, seed, progress)
    best = build(found)
    return Tuned(replace(best, details=best.details | found), found, cost, trials)


def _checked(ranges: Any) -> Ranges:
    if not isinstance(ranges, Mapping) or not 0 < len(ranges) <= _MOST_PARAMETERS:
        raise InputError(
            f"ranges must give 1 to {_MOST_PARAMETERS} parameters their (low, high), "
            f"as in {{'beta': (0, 1)}}, not {ranges!r:.60}."
        )
    for name, ends in ranges.items():
        is_pair = isinstance(ends, tuple | list) and len(ends) == 2
        is_finite = is_pair and all(isinstance(end, Real) and math.isfinite(end) for end in ends)
        if not (isinstance(name, str) and is_finite and ends[0] < ends[1]):
            raise InputError(
                f"ranges[{name!r}] must be (low, high), two finite numbers in rising order, "
                f"not {ends!r:.60}."
            )
    return {name: (float(low), float(high)) for name, (low, high) in ranges.items()}


def _check_builder(builder: Any, ranges: Ranges) -> None:
    try:
        inspect.signature(builder).bind(**ranges)
    except (TypeError, ValueError):
        raise InputError(
            f"tune takes a policy's name, or a function of {', '.join(ranges)} that returns a "
            f"policy, not {builder!r:.60}."
        ) from None


def check_tunable(scenario: Scenario, remedy_for_trace: str) -> None:
    if scenario.trace:
        raise NotApplicableError(
            f"It would be tuned on the very trace that judges it. {remedy_for_trace}"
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

    def values(point: tuple[int, ...]) -> tuple[float, ...]:
        return tuple(map(_value_at, ranges.values(), point))

    def cost(point: tuple[int, ...]) -> float:
        own = values(point)
        if own not in costs:
            costs[own] = trial_cost(build(dict(zip(ranges, own, strict=True))), jobs, seed)
        return costs[own]

    best = (_STEPS // 2,) * len(ranges)
    with progress_bar("Tuning", len(_STRIDES), progress) as advance:
        for stride in _STRIDES:
            best = _descend(best, stride, cost)
            advance(1)
    if not math.isfinite(cost(best)):
        raise InputError("Every trial overloaded a server. Choose other ranges, or a lower load.")
    return dict(zip(ranges, values(best), strict=True)), cost(best), len(costs)


def _descend(
    best: tuple[int, ...], stride: int, cost: Callable[[tuple[int, ...]], float]
) -> tuple[int, ...]:
    start = None
    while best != start:
        start = best
        for axis, change in itertools.product(range(len(best)), (stride, -stride)):
            while 0 <= best[axis] + change <= _STEPS:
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
