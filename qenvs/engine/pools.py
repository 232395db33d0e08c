"""A pool of servers that is resized at even intervals, while a fixed rule places the jobs.

A run alternates between `resize` and `play`. The pool is the first servers, and never empty. So
server 0 is always on and ready, and there is always a server in rotation.
"""

import math
from typing import Annotated

import numpy as np

from qenvs.engine.fleets import Fleet, index_afresh, place_job, settle
from qenvs.engine.layout import IDLE, OFF, ON_TIME, Decide, System
from qenvs.engine.loop import Driver
from qenvs.engine.power import obey_stay_on
from qenvs.engine.sight import Sight, hand_over, pass_time, show_end
from qenvs.engine.step import act, drain, has_ended, is_last_job, load_next_job, run_for
from qenvs.errors import LimitError, NotApplicableError
from qenvs.jit import Array, Callback, Nothing, Signature, Struct, inline, kernel
from qenvs.model.scenario import Scenario

#: The first places in a pool's measures, and the weight that the last interval has in each.
LAST, SLOW = 0, 1
_WEIGHTS = (1.0, 1 / 4, 1 / 32)
_MOST_INTERVALS_PER_JOB = 10_000


class Farm(Struct):
    system: System
    shown: System  #: to the dispatch rule
    dispatch: Decide
    interval: float
    load_per_job: float  #: what one job in an interval offers
    usual_load: float
    start: float  #: when the first job arrives
    # These are set only if its servers are a `Fleet`.
    place_job: Annotated[Callback, Signature(Nothing, int)]
    settle: Annotated[Callback, Signature(Nothing, int)]
    index_afresh: Annotated[Callback, Signature(Nothing, int)]
    # And these only under limited information.
    pass_time: Annotated[Callback, Signature(Nothing, int, float)]
    hand_over: Annotated[Callback, Signature(Nothing, int)]
    show_end: Annotated[Callback, Signature(Nothing, int)]


def check_scalable(scenario: Scenario) -> None:
    if scenario.restricts_servers:
        raise NotApplicableError(
            "A pool needs servers that all take every job. Remove the classes' lists of servers."
        )
    if scenario.scaling_interval * scenario.job_rate * _MOST_INTERVALS_PER_JOB < 1:
        raise LimitError(
            f"Over {_MOST_INTERVALS_PER_JOB:,} decisions on the pool would fall between two jobs. "
            f"Set scaling.interval to {1 / scenario.job_rate:.2g} or so."
        )


def build_farm(
    scenario: Scenario, system: System, sight: Sight | None, rule: Driver, fleet: Fleet | None
) -> Farm:
    interval = scenario.scaling_interval
    return Farm(
        system=system,
        shown=rule.system,
        dispatch=rule.decide,
        interval=interval,
        load_per_job=scenario.mean_size / scenario.total_speed / interval,
        usual_load=min(scenario.offered_load, 1.0),
        start=scenario.profile.start if scenario.profile else 0.0,
        **{
            own.__name__: fleet and Callback(own, fleet)
            for own in (place_job, settle, index_afresh)
        },
        **{
            own.__name__: sight and Callback(own, sight) for own in (pass_time, hand_over, show_end)
        },
    )


@inline
def _served(system: System, env: int) -> float:
    """The service that the pool's servers have given so far."""
    total = 0.0
    for index in range(system.pools[env].size):
        server = system.servers[env, index]
        total += (server.admitted - server.work) / server.channels
    return total


@inline
def _measure(farm: Farm, env: int) -> None:
    system = farm.system
    pool = system.pools[env]
    load = (system.arrivals[env].serial - pool.jobs_before) * farm.load_per_job
    busy = (_served(system, env) - pool.served_before) / (pool.size * farm.interval)
    for at in range(len(_WEIGHTS)):
        pool.loads[at] += _WEIGHTS[at] * (load - pool.loads[at])
        pool.utilisations[at] += _WEIGHTS[at] * (min(max(busy, 0.0), 1.0) - pool.utilisations[at])


@inline
def _wait(farm: Farm, env: int, span: float, end: float) -> None:
    """`end` keeps the clock free of the rounding that cutting a gap in parts would add."""
    if farm.pass_time.is_set:
        farm.pass_time(env, span)
    elif not farm.settle.is_set:
        run_for(farm.system, env, span)
    farm.system.tallies[env].elapsed = end
    farm.system.pools[env].wait -= span


@inline
def _start_ready(system: System, env: int, size: int) -> None:
    for index in range(system.num_servers):
        server = system.servers[env, index]
        server.power, server.idle_limit = (IDLE, math.inf) if index < size else (OFF, 0.0)


@kernel
def resize(farm: Farm, env: int, size: int) -> None:
    """Take the decision that is due. The first pool of a run needs no setup."""
    system = farm.system
    pool = system.pools[env]
    if not pool.decisions:
        _start_ready(system, env, size)
    for index in range(system.num_servers):
        system.stay_on[env, index] = index < size
    obey_stay_on(system, env)
    pool.size, pool.decisions, pool.is_due = size, pool.decisions + 1, False
    pool.jobs_before, pool.served_before = system.arrivals[env].serial, _served(system, env)
    if farm.index_afresh.is_set:
        farm.index_afresh(env)


@inline
def _place(farm: Farm, env: int) -> None:
    system = farm.system
    if farm.place_job.is_set:
        farm.place_job(env)
        return
    for index in range(system.num_servers):
        is_ready = system.servers[env, index].power >= IDLE
        system.in_rotation[env, index] = is_ready & (index < system.pools[env].size)
    act(system, env, farm.dispatch(farm.shown, env))


@inline
def _settle(farm: Farm, env: int) -> None:
    if farm.settle.is_set:
        farm.settle(env)


@inline
def _take_job(farm: Farm, env: int) -> None:
    system = farm.system
    pool = system.pools[env]
    _wait(farm, env, pool.wait, pool.arrival)
    _place(farm, env)
    pool.wait = system.arrivals[env].gap
    pool.arrival += pool.wait
    if is_last_job(system, env):
        _settle(farm, env)
        drain(system, env)
        if farm.show_end.is_set:
            farm.show_end(env)
    load_next_job(system, env)
    if farm.hand_over.is_set:
        farm.hand_over(env)


@kernel
def play(farm: Farm, env: int, jobs: int) -> int:
    """Place up to `jobs`, fewer if a decision or upkeep falls due, and return how many.

    A decision comes before a job that arrives at its instant.
    """
    system = farm.system
    pool = system.pools[env]
    for done in range(jobs):
        if pool.is_due or system.needs_upkeep[0] or has_ended(system, env):
            return done
        moment = pool.decisions * farm.interval
        if moment <= pool.arrival * (1 + ON_TIME):
            moment = min(moment, pool.arrival)
            _wait(farm, env, min(max(moment - system.tallies[env].elapsed, 0.0), pool.wait), moment)
            _settle(farm, env)
            _measure(farm, env)
            pool.is_due = True
            return done
        _take_job(farm, env)
    return jobs


@kernel
def run_scaled(farm: Farm, rule: Driver, env: int, jobs: int) -> int:
    """As `loop.run`, with a compiled rule for the pool. Its action is the size less 1."""
    left = jobs
    while left and not farm.system.needs_upkeep[0] and not has_ended(farm.system, env):
        if farm.system.pools[env].is_due:
            resize(farm, env, rule.decide(rule.system, env) + 1)
        left -= play(farm, env, left)
    return jobs - left


@kernel
def begin_pools(farm: Farm, envs: Array) -> None:
    """Until the first decision, all stands as if just enough servers had met the mean load."""
    system, servers = farm.system, farm.usual_load * farm.system.num_servers
    for env in envs:
        pool = system.pools[env]
        pool.size = max(np.int64(math.ceil(servers - 1e-9)), 1)
        pool.decisions, pool.is_due, pool.wait, pool.arrival = 0, True, farm.start, farm.start
        for at in range(len(_WEIGHTS)):
            pool.loads[at], pool.utilisations[at] = farm.usual_load, servers / pool.size
        _start_ready(system, env, pool.size)
