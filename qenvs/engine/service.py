"""One server's dynamics: jobs join, time passes, jobs leave."""

from typing import NamedTuple

from qenvs.engine.accounting import charge_departure, charge_interval, in_service
from qenvs.engine.layout import (
    BUSY,
    FB,
    IDLE,
    NOWHERE,
    OFF,
    PS,
    SEPT,
    SETUP,
    TIE,
    UNRANKED,
    Server,
    System,
)
from qenvs.engine.power import become_ready, switch_off
from qenvs.engine.queues import guessed_left, job_at, key_for, open_place, remaining, remove, slot
from qenvs.engine.records import note_end
from qenvs.engine.sleep import doze
from qenvs.jit import apart, inline
from qenvs.jit.hints import rarely


class Entrant(NamedTuple):
    """The fields of a `Job` that it has before it joins."""

    size: float
    estimate: float
    holding_cost: float
    slowdown_rate: float
    serial: int
    job_class: int
    position: int


@inline
def _first_key(system: System, server: Server, index: int, left: float, new: Entrant) -> float:
    if server.discipline >= SEPT:
        return system.class_keys[new.job_class, index] if server.discipline == SEPT else UNRANKED
    ranked = left if server.discipline == PS else guessed_left(left, new.size, new.estimate)
    return key_for(server, ranked, new.estimate, new.holding_cost)


@inline
def take_on(server: Server, work: float) -> None:
    server.work += work
    server.admitted += work
    server.power = BUSY if server.power == IDLE else server.power


@inline
def join(system: System, server: Server, index: int, left: float, new: Entrant) -> int:
    """Add a job that has `left` of its service time to go, and return its slot."""
    key = _first_key(system, server, index, left, new)
    place = open_place(system, server, key, in_service(server))
    job = system.jobs[place]
    job.key, job.remaining, job.size, job.arrived = key, left, new.size, server.clock
    job.holding_cost, job.slowdown_rate = new.holding_cost, new.slowdown_rate
    job.estimate, job.serial = new.estimate, new.serial
    job.job_class, job.position = new.job_class, new.position
    take_on(server, left)
    server.holding_costs += new.holding_cost
    server.slowdown_rates += new.slowdown_rate
    if server.count >= server.mask:  # sorting needs one place to spare
        system.needs_upkeep[0] = True
    return place


@inline
def next_departure(system: System, server: Server) -> tuple[float, int]:
    """The service time until a job leaves, and that job's position."""
    if system.merges_jobs:
        return server.work, 0
    first = job_at(system, server, 0)
    if server.discipline == PS:
        return remaining(server, first) * server.count, 0
    wait, position = first.remaining, 0
    if server.channels > 1:
        for other in range(1, min(server.count, server.channels)):
            if job_at(system, server, other).remaining < wait:
                wait, position = job_at(system, server, other).remaining, other
    return wait, position


@apart
def _share(system: System, env: int, index: int, span: float) -> tuple[float, int]:
    """As `next_departure`, for FB and Gittins, but it serves the jobs. The position is NOWHERE if
    only their shares change."""
    server = system.servers[env, index]
    wait = system.share(system.jobs, system.servers, env, index, span)
    for position in range(server.count):
        if job_at(system, server, position).remaining <= 0:
            return min(wait, span), position
    return wait, NOWHERE


@inline
def _serve(system: System, env: int, index: int, server: Server, span: float) -> None:
    serving = 1
    if server.discipline == PS:
        server.virtual_time += span / server.count
    elif not system.merges_jobs and not (system.shares and server.discipline >= FB):
        job_at(system, server, 0).remaining -= span
    if server.channels > 1:
        serving = min(server.count, server.channels)
        for other in range(1, serving):
            job_at(system, server, other).remaining -= span
    charge_interval(system, env, index, server, BUSY, serving, span)
    server.clock += span
    server.work = max(server.work - span * serving, 0.0)


@inline
def _empty(server: Server) -> None:
    server.work = server.clock = server.virtual_time = 0.0
    server.holding_costs = server.slowdown_rates = 0.0
    server.count = server.head = 0  # the head keeps a short queue in the same cache lines
    become_ready(server)


@inline
def _depart(system: System, env: int, index: int, server: Server, position: int) -> None:
    if system.merges_jobs:
        _empty(server)
        return
    job = job_at(system, server, position)
    charge_departure(system, env, index, server, job)
    if rarely(system.keeps_records):
        note_end(system, env, index, slot(server, position))
    holding_cost, slowdown_rate = job.holding_cost, job.slowdown_rate
    remove(system, server, position)
    if server.count == 0:
        _empty(server)
        return
    server.holding_costs -= holding_cost
    server.slowdown_rates -= slowdown_rate
    if slowdown_rate > 1e6 * server.slowdown_rates or holding_cost > 1e6 * server.holding_costs:
        _sum_rates_afresh(system, server)


@apart
def _sum_rates_afresh(system: System, server: Server) -> None:
    """A huge rate has rounded the others away while it was in the sum."""
    server.holding_costs = server.slowdown_rates = 0.0
    for position in range(server.count):
        server.holding_costs += job_at(system, server, position).holding_cost
        server.slowdown_rates += job_at(system, server, position).slowdown_rate


@inline
def _stay_idle(system: System, env: int, index: int, server: Server, span: float) -> None:
    charge_interval(system, env, index, server, IDLE, 0, span)
    server.idle_time += span


@inline
def _work_off(system: System, env: int, index: int, span: float, tie: float) -> None:
    """`advance` for a merged backlog that stays on. Whether it empties is too hard a branch."""
    server = system.servers[env, index]
    busy = min(server.work, span)
    _serve(system, env, index, server, busy)
    is_busy = server.work > tie
    server.count, server.power = is_busy, IDLE + is_busy
    server.work, server.clock = server.work * is_busy, server.clock * is_busy
    server.idle_time *= busy == 0
    _stay_idle(system, env, index, server, span - busy)


@inline
def advance(system: System, env: int, index: int, span: float) -> None:
    """Run a server for `span`, through its states in order. An event at the very end happens."""
    server = system.servers[env, index]
    tie = TIE * (server.clock + span)
    if system.merges_jobs and not system.switches_off:
        _work_off(system, env, index, span, tie)
        return
    if rarely(system.has_sleep_rules) and server.power == OFF:
        span = doze(system, env, index, span)
        if server.power == OFF:
            return
    if system.switches_off and server.power == SETUP:
        passed, goes_on = min(server.setup_left, span), server.setup_left > span + tie
        charge_interval(system, env, index, server, SETUP, 0, passed)
        server.clock += passed
        server.setup_left -= passed
        if goes_on:
            return
        span -= passed
        become_ready(server)
    while server.count:
        if system.shares and server.discipline >= FB:
            wait, position = _share(system, env, index, span)
        else:
            wait, position = next_departure(system, server)
        _serve(system, env, index, server, min(wait, span))
        if wait > span + tie:
            return
        span = max(span - wait, 0.0)
        if not system.shares or position != NOWHERE:
            _depart(system, env, index, server, position)
    if not system.switches_off:
        _stay_idle(system, env, index, server, span)
        return
    if server.power == IDLE:
        wait = max(server.idle_limit - server.idle_time, 0.0)
        _stay_idle(system, env, index, server, min(wait, span))
        if wait > span + tie:
            return
        span = max(span - wait, 0.0)
        switch_off(system, env, index, server)
    if rarely(system.has_sleep_rules):
        doze(system, env, index, span)
    else:
        charge_interval(system, env, index, server, OFF, 0, span)
