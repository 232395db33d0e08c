"""An env's step around the engine's: the reward, the report, the ends and the observation."""

from collections.abc import Callable
from typing import Annotated, Any

import numpy as np

from qenvs.engine.cases import COMMON, IN_ORDER, PLAIN, SWITCHED
from qenvs.engine.layout import AS_RATES, OFF, System, World
from qenvs.engine.records import dispatcher_of
from qenvs.engine.step import fetch_ahead, has_ended, step_world
from qenvs.envs.observer import Observer, decode, observe
from qenvs.jit import (
    Array,
    Callback,
    Floats,
    FloatTable,
    Ints,
    IntTable,
    Signature,
    Struct,
    apart,
    entry_point,
    inline,
    kernel,
    narrowest,
)

# The report's rows. The charged components follow, then any servers on and switch-ons, and any
# dispatcher.
REWARD, COST, SPAN, FIRST_COMPONENT = range(4)

# The bits of a step's result.
TERMINATED, TRUNCATED, UPKEEP, REFUSED = 1, 2, 4, 8
#: An env's jobs are fetched from memory this many envs before its turn.
_AHEAD = 3

_AS_RATES = {"merges_jobs": False, "reports_dispatcher": False, "accounting": AS_RATES}
_DISPATCHING = PLAIN.narrowed(
    "dispatching",
    values=_AS_RATES | {"dispatches": True, "switches": False, "reports_power": False},
    lengths={"action_sizes": 1},
)
_CASES = (
    _DISPATCHING.narrowed(
        "backlogs", values=IN_ORDER | {"is_plain": True, "has_other_rates": False}
    ),
    _DISPATCHING,
    SWITCHED.narrowed("switching", values=_AS_RATES | IN_ORDER),
    COMMON.narrowed("stepping", values=_AS_RATES),
)


class Stepper(Struct):
    world: World
    observer: Observer
    actions: IntTable  #: [env, part]
    action_sizes: Ints  #: [part]
    observations: Annotated[Array, np.float32, 2]
    report: FloatTable  #: [row, env]
    ends: Annotated[Array, np.int8, 1]  #: [env]: TERMINATED or TRUNCATED, until it is reset
    components: Ints  #: the ledger's columns that the report shows
    reports_power: bool
    reports_dispatcher: bool
    max_jobs: int
    reward_scale: float
    advantage: Annotated[Callback, Signature(float, System, int, int)]
    value: Annotated[Callback, Signature(float, System, int)]  #: minus the potential
    first_env: int  #: it steps those from this one,
    end_env: int  #: and before this
    last_values: Floats
    gamma: float


@apart
def _power_totals(system: System, env: int) -> tuple[float, int, int]:
    """The servers' time off and switch-ons so far, and how many are on now."""
    time_off, switch_ons, on = 0.0, 0, 0
    for index in range(system.num_servers):
        server = system.servers[env, index]
        time_off += server.time_in[OFF]
        switch_ons += server.switch_ons
        on += server.power != OFF
    return time_off, switch_ons, on


@apart
def note_power(stepper: Any, env: int) -> None:
    row, system = FIRST_COMPONENT + len(stepper.components), stepper.world.system
    stepper.report[row, env], stepper.report[row + 1, env], _ = _power_totals(system, env)


@apart
def report_power(stepper: Any, env: int) -> None:
    """Turn the totals that `note_power` left into the mean number on, and the switch-ons."""
    report, count = stepper.report, stepper.world.system.num_servers
    row, span = FIRST_COMPONENT + len(stepper.components), report[SPAN, env]
    time_off, switch_ons, on_now = _power_totals(stepper.world.system, env)
    mean_on = count - (time_off - report[row, env]) / span if span > 0 else on_now
    report[row, env] = min(max(mean_on, 0.0), count)
    report[row + 1, env] = switch_ons - report[row + 1, env]


@inline
def report_costs(stepper: Any, env: int) -> float:
    """Move the step's costs from the ledger to the report, and return their sum."""
    system, report, cost = stepper.world.system, stepper.report, 0.0
    for row in range(len(stepper.components)):
        column = stepper.components[row]
        report[FIRST_COMPONENT + row, env] = system.weights[column] * system.ledger[env, column]
        cost += report[FIRST_COMPONENT + row, env]
        system.ledger[env, column] = 0.0
    report[COST, env] = cost
    return cost


@inline
def has_valid_actions(stepper: Any) -> bool:
    for env in range(len(stepper.ends)):
        for part in range(len(stepper.action_sizes)):
            if not 0 <= stepper.actions[env, part] < stepper.action_sizes[part]:
                return False
    return True


@inline
def _step(stepper: Stepper, env: int) -> int:
    system, report = stepper.world.system, stepper.report
    action = decode(stepper.observer, system, env, stepper.actions[env])
    regret = stepper.advantage(system, env, action) if stepper.advantage.is_set else 0.0
    if stepper.reports_power:
        note_power(stepper, env)
    report[SPAN, env] = step_world(stepper.world, env, action)
    if stepper.reports_power:
        report_power(stepper, env)
    cost = report_costs(stepper, env)
    end = TRUNCATED if system.arrivals[env].serial >= stepper.max_jobs else 0
    stepper.ends[env] = end = TERMINATED if has_ended(system, env) else end
    if stepper.value.is_set:
        value = 0.0 if end == TERMINATED else stepper.value(system, env)
        cost += stepper.gamma * value - stepper.last_values[env]
        stepper.last_values[env] = value
    report[REWARD, env] = -stepper.reward_scale * (regret if stepper.advantage.is_set else cost)
    observe(stepper.observer, stepper.world.seen, env, stepper.observations[env])
    if stepper.reports_dispatcher:
        report[len(report) - 1, env] = dispatcher_of(stepper.world.seen, env)
    return end


@kernel
def _step_envs(stepper: Stepper) -> int:
    """Step every env that has not ended, or none if an action is out of range; join their bits."""
    if not has_valid_actions(stepper):
        return REFUSED
    result = 0
    for env in range(stepper.first_env, stepper.end_env):
        if env + _AHEAD < stepper.end_env:
            fetch_ahead(stepper.world.system, env + _AHEAD)
        if stepper.ends[env]:
            stepper.report[:, env] = 0.0
        else:
            result |= _step(stepper, env)
    return result | (UPKEEP if stepper.world.system.needs_upkeep[0] else 0)


def step_kernel(stepper: Stepper) -> Callable[[Stepper], int]:
    return entry_point(narrowest(_step_envs, _CASES, stepper), stepper)


@kernel
def begin_episodes(stepper: Stepper, envs: Array) -> None:
    for env in envs:
        stepper.ends[env] = 0
        if stepper.value.is_set:
            stepper.last_values[env] = stepper.value(stepper.world.system, env)
        observe(stepper.observer, stepper.world.seen, env, stepper.observations[env])
