"""How fast each cost grows with a long delay, a long job or a tiny one."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from qenvs.model.costs import CustomPenalty, Penalty, Power
from qenvs.model.scenario import Scenario

_STEEPEST = 50


class Growth(NamedTuple):
    """The powers that a cost behaves like. A bounded cost has none."""

    wait: float = 0  #: of the job's waiting time
    size: float = 0  #: of its own service time
    inverse: float = 0  #: of 1 / its service time, if it waits
    backlog: float = 0  #: of a server's backlog, per unit time
    is_known: bool = True  #: or else the cost may grow more slowly


def growths(scenario: Scenario) -> dict[str, Growth]:
    """By the name of the component; those left out are bounded."""
    all_pay = all(flow.holding_cost.moment() > 0 for flow in scenario.flows)
    return {
        "response": Growth(wait=1, size=1),
        "waiting": Growth(wait=1),
        "slowdown": Growth(wait=1, inverse=1),
        "holding": Growth(wait=1, size=1, is_known=all_pay),
        "backlog": Growth(backlog=1),
        "backlog_squared": Growth(backlog=2),
        "backlog_function": _of_backlog_functions(scenario),
        **{p.label: _of_penalty(p, scenario.mean_service_time) for p in scenario.costs.penalties},
    }


def _of_backlog_functions(scenario: Scenario) -> Growth:
    time, powers = scenario.mean_service_time, [0.0]
    for cost in filter(None, {server.costs.backlog_function for server in scenario.kinds}):
        powers.append(_power(partial(_backlog_cost, cost.table(time), time)))
    return Growth(backlog=max(powers), is_known=False)


def _backlog_cost(table: Any, time: float, far: float) -> float:
    return float(table(far * time)) if far * time <= table.x[-1] else math.inf


def _of_penalty(penalty: Penalty, time: float) -> Growth:
    if isinstance(penalty, Power):
        size = penalty.exponent * (penalty.of == "response")
        all_pay = not (penalty.servers or penalty.classes or 0 in (penalty.position_factors or ()))
        return Growth(penalty.exponent, size, is_known=all_pay)
    if not isinstance(penalty, CustomPenalty):
        return Growth()
    cost = penalty.function
    return Growth(
        wait=_power(lambda far: cost(far * time, time)),
        size=_power(lambda far: cost(time, far * time)),
        inverse=_power(lambda far: cost(time, time / far)),
        is_known=False,
    )


def _power(cost: Callable[[float], float]) -> float:
    """From two points far out; infinite for a function that outgrows every power."""
    try:
        with np.errstate(all="ignore"):
            near, far = abs(cost(1e4)), abs(cost(1e5))
    except ArithmeticError:
        return math.inf
    except ValueError:  # outside the function's domain, so no job gets there
        return 0.0
    if far <= near < math.inf or not near:
        return 0.0
    power = math.log10(far / near)
    return round(power, 1) if power < _STEEPEST else math.inf
