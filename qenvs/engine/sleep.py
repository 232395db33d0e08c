"""Off servers that let jobs wait before they wake, or that sleep ever deeper.

An off server's `idle_time` is the time since it went off.
"""

import math

import numpy as np

from qenvs.engine.accounting import charge_interval
from qenvs.engine.layout import OFF, SLEEPING, Server, System
from qenvs.engine.power import start_setup, wake
from qenvs.jit import apart, inline

#: A look this close to an arrival, in times between looks, comes just before it.
_AT_ONCE = 1e-9


@inline
def wait_for_look(system: System, server: Server, index: int) -> float:
    """Until an off server next looks for jobs; 0 if it wakes by another rule."""
    every = system.specs[index].wake_every
    return every and (np.floor(server.idle_time / every + _AT_ONCE) + 1) * every - server.idle_time


@apart
def wake_if_due(system: System, env: int, index: int) -> None:
    """A job has just joined. A server that is full can wait for no more."""
    server, spec = system.servers[env, index], system.specs[index]
    has_enough = server.count >= spec.wake_jobs and server.work > spec.wake_work * (1 + _AT_ONCE)
    if (
        server.power == OFF
        and not spec.wake_every
        and (has_enough or server.count >= spec.capacity)
    ):
        wake(system, env, index, server)


@apart
def wake_for_good(system: System, env: int) -> None:
    """No more jobs will come, so none may go on waiting for them."""
    for index in range(system.num_servers):
        server = system.servers[env, index]
        if server.power == OFF and server.count and not system.specs[index].wake_every:
            start_setup(system, env, index, server)


@apart
def doze(system: System, env: int, index: int, span: float) -> float:
    """Let time pass for an off server, and return what is left of it if a look wakes the server."""
    server, every = system.servers[env, index], system.specs[index].wake_every
    until = wait_for_look(system, server, index) if every and server.count else math.inf
    passed, price = min(until, span), system.specs[index].sleeping
    charge_interval(system, env, index, server, OFF, 0, passed)
    server.idle_time += passed
    for depth in system.depths[index]:
        deeper = min(max(server.idle_time - depth.after, 0.0), passed)
        system.ledger[env, SLEEPING] += (depth.sleeping - price) * deeper
        price = depth.sleeping
    server.clock += passed if server.count else 0.0
    if until <= span + _AT_ONCE * every:
        start_setup(system, env, index, server)
    return span - passed
