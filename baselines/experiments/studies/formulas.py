"""Curves that are calculated and not simulated, so have no interval."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from qenvs.baselines.policies.factory import make_policy
from qenvs.baselines.reports.decisions import decisions
from qenvs.errors import NotApplicableError
from qenvs.model.costs import Power
from qenvs.model.scenario import Scenario
from qenvs.theory.batches.queue import BatchQueue


def _mean_cost(scenario: Scenario, policy: Any) -> float:
    static = make_policy(policy, scenario).static
    if static is None or not static.is_exact:
        raise NotApplicableError(f"{policy} has no exact mean cost here. Leave out the formula.")
    return static.mean_cost


def _waking_backlog(scenario: Scenario, policy: Any) -> float:
    """The backlog at server 0 above which a job of the mean size goes to an empty server 1."""
    if scenario.num_servers != 2:
        raise NotApplicableError("waking-backlog needs two servers.")
    built, low, high = make_policy(policy, scenario), 0.0, 100 * scenario.mean_size
    for _ in range(4):
        tried = np.linspace(low, high, 101)
        wakes = decisions(built, np.c_[tried, 0 * tried], [scenario.mean_size])[0] == 1
        if not wakes.any():
            return math.inf
        low, high = tried[max(wakes.argmax() - 1, 0)], tried[wakes.argmax()]
    return float(low)


def _switch_off_threshold(test: str, scenario: Scenario, _: Any) -> float:
    """The running cost above which one server, given all the batches, should switch off."""
    server, costs = scenario.each_server[0], scenario.costs
    if scenario.num_servers != 1 or server.speed != 1 or not scenario.is_poisson:
        raise NotApplicableError("A threshold needs one server of speed 1 and Poisson arrivals.")
    queue = BatchQueue(
        scenario.instant_rate,
        scenario.size_distribution,
        batch_size=scenario.batch or 1,
        setup=server.setup,
    )
    linear = [Power(exponent=1, of=of, weight=getattr(costs, of)) for of in ("waiting", "response")]
    return queue.switch_off_threshold(
        [*linear, *costs.penalties], switch_on=costs.switch_on, test=test
    )


#: Each with whether it needs a policy.
FORMULAS: dict[str, tuple[Callable[[Scenario, Any], float], bool]] = {
    "mean-cost": (_mean_cost, True),
    "waking-backlog": (_waking_backlog, True),
    **{
        f"threshold-by-{test}": (partial(_switch_off_threshold, test), False)
        for test in ("means", "deviation", "slope")
    },
}
