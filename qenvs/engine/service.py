"""One server's dynamics: jobs join, time passes, jobs leave."""

import math

from qenvs.engine.accounting import charge_departure, charge_interval, in_service
from qenvs.engine.layout import BUSY, IDLE, PS, SETUP, Job, Server, System
from qenvs.engine.power import become_ready, switch_off
from qenvs.engine.queues import job_at, key_for, open_place, remaining, remove
from qenvs.jit import inline, kernel

#: Events this close, relative to the clock, are a tie that rounding must not reorder.
_TIE = 2.0**-44


@inline
def join(
    system: System,
    server: Server,
    left: float,
    size: float,
    holding_cost: float,
    slowdown_rate: float,
    serial: int,
) -> Job:
    """Add a job that has `left` of its service time `size` to go."""
    key = key_for(server, left, size, holding_cost)
    job = open_place(system, server, key, in_service(server))
    job.key, job.remaining, job.size, job.arrived = key, left, size, server.clock
    job.holding_cost, job.slowdown_rate, job.serial = holding_cost, slowdown_rate, serial
    server.work += left
    server.admitted += left
    server.holding_costs += holding_cost
    server.slowdown_rates += slowdown_rate
    server.power = BUSY if server.power == IDLE else server.power
    if server.count >= server.mask:  # sorting needs one place to spare
        system.needs_upkeep[0] = True
    return job


@inline
def next_event(system: System, server: Server) -> tuple[float, int]:
    """The time until the server's next event and, for a departure, the job's position."""
    if server.power == BUSY:
        first = job_at(system, server, 0)
        if server.discipline == PS:
            return remaining(server, first) * server.count, 0
        wait, position = first.remaining, 0
        for other in range(1, in_service(server)):
            if job_at(system, server, other).remaining < wait:
                wait, position = job_at(system, server, other).remaining, other
        return wait, position
    if server.power == IDLE:
        return max(server.idle_limit - server.idle_time, 0.0), 0
    return (server.setup_left if server.power == SETUP else math.inf), 0


@inline
def _pass_time(system: System, env: int, index: int, server: Server, span: float) -> None:
    charge_interval(system, env, index, server, span)
    server.time_in[server.power] += span
    if server.power == BUSY:
        server.clock += span
        server.work = max(server.work - span * in_service(server), 0.0)
        if server.discipline == PS:
            server.virtual_time += span / server.count
        else:
            job_at(system, server, 0).remaining -= span
            for other in range(1, in_service(server)):
                job_at(system, server, other).remaining -= span
    elif server.power == IDLE:
        server.idle_time += span
    elif server.power == SETUP:
        server.clock += span
        server.setup_left -= span


@inline
def _depart(system: System, env: int, server: Server, position: int) -> None:
    job = job_at(system, server, position)
    charge_departure(system, env, server, job)
    holding_cost, slowdown_rate = job.holding_cost, job.slowdown_rate
    remove(system, server, position)
    if server.count == 0:
        server.work = server.clock = server.virtual_time = 0.0
        server.holding_costs = server.slowdown_rates = 0.0
        become_ready(server)
        return
    server.holding_costs -= holding_cost
    server.slowdown_rates -= slowdown_rate
    if slowdown_rate > 1e6 * server.slowdown_rates or holding_cost > 1e6 * server.holding_costs:
        _sum_rates_afresh(system, server)


@kernel
def _sum_rates_afresh(system: System, server: Server) -> None:
    """A huge rate has rounded the others away while it was in the sum."""
    server.holding_costs = server.slowdown_rates = 0.0
    for position in range(server.count):
        server.holding_costs += job_at(system, server, position).holding_cost
        server.slowdown_rates += job_at(system, server, position).slowdown_rate


@inline
def advance(system: System, env: int, index: int, span: float) -> None:
    """Run a server for `span`. An event at the very end happens within it."""
    server = system.servers[env, index]
    tie = _TIE * (server.clock + span)
    while True:
        wait, position = next_event(system, server)
        passed = min(wait, span)
        _pass_time(system, env, index, server, passed)
        if wait > span + tie:
            return
        span -= passed
        if server.power == BUSY:
            _depart(system, env, server, position)
        elif server.power == SETUP:
            become_ready(server)
        else:
            switch_off(system, env, index, server)
