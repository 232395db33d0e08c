"""Charging costs to the ledger, and recording the jobs that are measured."""

import math
from typing import Any

import numpy as np

from qenvs.engine.backlog_costs import backlog_cost
from qenvs.engine.journal import note_departure, note_interval
from qenvs.engine.layout import (
    AS_RATES,
    BACKLOG,
    BACKLOG_FUNCTION,
    BACKLOG_SQUARED,
    BUSY,
    DEADLINE,
    FIRST_PENALTY,
    HOLDING,
    IDLE,
    OFF,
    ON_ARRIVAL,
    ON_DEPARTURE,
    POWER,
    RESPONSE,
    RUNNING,
    SATURATING,
    SETUP,
    SLEEPING,
    SLOWDOWN,
    TIE,
    WAITING,
    Job,
    Server,
    System,
)
from qenvs.engine.penalty_scopes import Payer, queued_payer, scope_factor
from qenvs.engine.queues import backlog
from qenvs.jit import apart, float_bits, inline
from qenvs.jit.hints import rarely

#: The histogram has 2^8 bins to each doubling, so a bin is at most 0.4% wide.
BIN_SHIFT = 52 - 8


@inline
def in_service(server: Server) -> int:
    """How many jobs' worth of service the server gives per unit time."""
    return min(server.count, server.channels) if server.power == BUSY else 0


@inline
def cost_rate(system: System, jobs: float, slowdown_rates: float, holding_costs: float) -> float:
    """What some jobs cost per unit time in the system, counting waiting as response time."""
    weights = system.weights
    plain = (weights[RESPONSE] + weights[WAITING]) * jobs
    return plain + weights[SLOWDOWN] * slowdown_rates + weights[HOLDING] * holding_costs


@inline
def total_cost(system: System, env: int) -> float:
    total = 0.0
    for component in range(len(system.weights)):
        total += system.weights[component] * system.ledger[env, component]
    return total


@inline
def clear_ledger(system: System, env: int) -> None:
    for component in range(len(system.weights)):
        system.ledger[env, component] = 0.0


@inline
def charge_interval(
    system: System, env: int, index: int, server: Server, state: int, serving: int, span: float
) -> None:
    """Charge for a time in one power state with `serving` jobs in service, before it passes."""
    server.time_in[state] += span
    if (
        system.accounting == AS_RATES
        and state != IDLE
        and (state != OFF or rarely(server.count > 0))
    ):
        system.ledger[env, RESPONSE] += server.count * span
        if system.has_other_rates:
            system.ledger[env, WAITING] += (server.count - serving) * span
            system.ledger[env, SLOWDOWN] += server.slowdown_rates * span
            system.ledger[env, HOLDING] += server.holding_costs * span
    if system.watches_servers:
        pace = 1.0 if state == SETUP else serving / server.channels
        _charge_server(system, env, index, backlog(server), pace, span)
        if rarely(system.keeps_journal):
            note_interval(system, env, index, state, serving, pace, span)


@apart
def _charge_server(
    system: System, env: int, index: int, start: float, pace: float, span: float
) -> None:
    """The backlog falls from `start` at `pace`."""
    spec, ledger, end = system.specs[index], system.ledger, start - pace * span
    if system.servers[env, index].power == OFF:
        ledger[env, SLEEPING] += spec.sleeping * span
        if not start:
            return
    else:
        ledger[env, RUNNING] += spec.running * span
    ledger[env, BACKLOG] += spec.backlog * span * (start + end) / 2
    mean_square = (start * start + start * end + end * end) / 3
    ledger[env, BACKLOG_SQUARED] += spec.backlog_squared * span * mean_square
    if spec.backlog_function:
        ledger[env, BACKLOG_FUNCTION] += backlog_cost(
            system.backlog_tables, index, start, pace, span
        )


@inline
def _as_meant(waiting: float, size: float) -> float:
    """A wait within rounding of a short decimal is that decimal, since a cost may jump there."""
    decimal = np.rint(waiting * 1e9) / 1e9
    return decimal if abs(decimal - waiting) <= TIE * (waiting + size) else waiting


@inline
def _penalty(system: System, index: int, waiting: float, size: float) -> float:
    penalty = system.penalties[index]
    time = waiting + size if penalty.of_response else waiting
    if penalty.kind == POWER:
        return time ** int(penalty.parameter)
    if penalty.kind == DEADLINE:
        # Rounding must not make a job late that is exactly on time.
        return 1.0 if time > penalty.parameter + 1e-9 * (size + penalty.parameter) else 0.0
    if penalty.kind == SATURATING:
        return -math.expm1(-penalty.parameter * time)
    cost = system.custom_penalty(index, _as_meant(waiting, size), size)
    if not math.isfinite(cost):
        raise ValueError("The custom penalty gave NaN or infinity. Make it finite for all jobs.")
    return cost


@inline
def _paid(system: System, index: int, payer: Payer, waiting: float, size: float) -> float:
    factor = scope_factor(system.scopes, index, payer)
    return factor * _penalty(system, index, waiting, size) if factor else 0.0


@apart
def penalty_cost(system: System, payer: Payer, waiting: float, size: float) -> float:
    """The weighted penalties of a job."""
    total = 0.0
    for index in range(len(system.penalties)):
        total += system.weights[FIRST_PENALTY + index] * _paid(system, index, payer, waiting, size)
    return total


@apart
def _charge_penalties(system: System, env: int, payer: Payer, waiting: float, size: float) -> None:
    for index in range(len(system.penalties)):
        system.ledger[env, FIRST_PENALTY + index] += _paid(system, index, payer, waiting, size)


@inline
def _charge_job(system: System, env: int, index: int, job: Job, response: float) -> None:
    system.ledger[env, RESPONSE] += response
    system.ledger[env, WAITING] += response - job.size
    system.ledger[env, SLOWDOWN] += response * job.slowdown_rate
    system.ledger[env, HOLDING] += response * job.holding_cost
    if len(system.penalties):
        _charge_penalties(system, env, queued_payer(job, index), response - job.size, job.size)


@inline
def _is_measured(system: System, env: int, job: Job) -> bool:
    latest = system.arrivals[env].serial
    serial = latest - np.int32(latest - job.serial)  # a job keeps only the low bits
    return bool(system.tallies[env].first <= serial < system.tallies[env].last)


@inline
def charge_arrival(system: System, env: int, index: int, server: Server, job: Job) -> None:
    if system.accounting == ON_ARRIVAL:
        _charge_job(system, env, index, job, backlog(server))
    elif system.accounting == ON_DEPARTURE:
        system.tallies[env].unfinished += _is_measured(system, env, job)


@inline
def charge_in_advance(system: System, env: int, index: int, job: Any, response: float) -> None:
    """For a job whose response time is known as it joins. It need only have a `Job`'s fields."""
    if _is_measured(system, env, job):
        _charge_job(system, env, index, job, response)
        _record(system, env, response)


@inline
def charge_departure(system: System, env: int, index: int, server: Server, job: Job) -> None:
    system.tallies[env].departed += 1
    # A job far shorter than the busy period can vanish in the clock's rounding.
    response = max(server.clock - job.arrived, job.size)
    if rarely(system.keeps_journal):
        note_departure(system, index, server, job, response)
    if system.accounting == AS_RATES and len(system.penalties):
        _charge_penalties(system, env, queued_payer(job, index), response - job.size, job.size)
    elif system.accounting == ON_DEPARTURE and _is_measured(system, env, job):
        _charge_job(system, env, index, job, response)
        system.tallies[env].unfinished -= 1
        _record(system, env, response)


@inline
def _record(system: System, env: int, response: float) -> None:
    index = (float_bits(response) >> BIN_SHIFT) - system.first_bin
    found = system.histogram[env, min(max(index, 0), system.histogram.shape[1] - 1)]
    found.count += 1
    found.total += response
