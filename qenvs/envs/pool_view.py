"""What an agent that sizes a pool sees and controls."""

from functools import cached_property
from typing import Any

import numpy as np

from qenvs.engine.layout import IDLE, System
from qenvs.engine.meters import phase
from qenvs.engine.pools import check_scalable
from qenvs.envs.observer import BOUND
from qenvs.envs.view import Interface, View
from qenvs.errors import NotApplicableError
from qenvs.jit import Array, Struct, kernel
from qenvs.model.scenario import Scenario

NAMES = (
    *("pool", "ready", "in_setup", "jobs", "backlog"),
    *("arrival_rate", "slow_arrival_rate", "slower_arrival_rate"),
    *("utilisation", "slow_utilisation", "slower_utilisation"),
    *("phase_sin", "phase_cos"),
)
POOL, READY, IN_SETUP, JOBS, BACKLOG, LOADS, UTILISATIONS, SINE, COSINE = (
    0,
    1,
    2,
    3,
    4,
    5,
    8,
    11,
    12,
)


class PoolObserver(Struct):
    per_time: float  #: 1 / the mean service time, as it is seen


@kernel
def observe_pool(observer: PoolObserver, system: System, env: int, out: Array) -> None:
    """Counts and work are per server of the whole farm, so they mean the same on any."""
    pool, each = system.pools[env], 1 / system.num_servers
    ready, jobs, work = 0, 0, 0.0
    for index in range(system.num_servers):
        server = system.servers[env, index]
        jobs, work = jobs + server.count, work + server.work / server.channels
        ready += index < pool.size and (server.power >= IDLE or not pool.decisions)
    out[POOL], out[READY], out[IN_SETUP] = (
        pool.size * each,
        ready * each,
        (pool.size - ready) * each,
    )
    out[JOBS], out[BACKLOG] = jobs * each, min(work * observer.per_time * each, BOUND)
    for at in range(len(pool.loads)):
        out[LOADS + at] = min(max(pool.loads[at], 0.0), BOUND)
        out[UTILISATIONS + at] = max(pool.utilisations[at], 0.0)
    out[SINE], out[COSINE] = phase(system, env)


@kernel
def _observe_pools(observer: PoolObserver, system: System, out: Array) -> None:
    for env in range(len(out)):
        observe_pool(observer, system, env, out[env])


class PoolInterface(Interface):
    def __init__(self, view: View, scenario: Scenario) -> None:
        usual = View(task="scale", dispatch=view.dispatch, extra_entries=view.extra_entries)
        for name, value in usual.fields().items():
            if getattr(view, name) != value and name != "visible_jobs":
                raise NotApplicableError(
                    f"{name} is for the envs that take a step for each job. Autoscale has one "
                    f"observation and one form of action: leave {name} out."
                )
        check_scalable(scenario)
        self.view, self.scenario, self.choices = view, scenario.always_on, scenario.num_servers
        self.dispatches = self.switches = self.is_joint = False
        self.job_entries, self.server_entries, self.is_discrete = {}, {}, True
        self.pool_dispatch = self.dispatch_rule.in_pool()

    @cached_property
    def names(self) -> tuple[str, ...]:
        return NAMES

    @cached_property
    def action_sizes(self) -> Array:
        return np.array([self.choices])

    def masks(self, observer: Any, system: System) -> Array:
        return np.ones((len(system.arrivals), self.choices), bool)

    def observer(self, system: System) -> PoolObserver:
        return PoolObserver(per_time=self.scenario.speeds.mean() / self.scenario.seen_size)

    def observe_all(self, observer: Any, system: System, out: Array) -> None:
        _observe_pools(observer, system, out)

    def decode_all(self, observer: Any, system: System, actions: Array) -> Array:
        return actions[:, 0].copy()

    def steps_taken(self, system: System) -> Array:
        return system.pools["decisions"]


def interface_for(view: View, scenario: Scenario) -> Interface:
    return (PoolInterface if view.task == "scale" else Interface)(view, scenario)
