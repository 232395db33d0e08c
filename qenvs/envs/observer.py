"""Writing observations, and turning an agent's action into the engine's."""

from typing import Annotated

import numpy as np

from qenvs.engine.batches import batch_time
from qenvs.engine.choice import sort_twins
from qenvs.engine.layout import IDLE, OFF, SETUP, Decide, System
from qenvs.engine.meters import measured_rates, phase
from qenvs.engine.queues import backlog, job_at, line_up, remaining
from qenvs.engine.records import latency, outstanding, report_age, sent_since_post
from qenvs.engine.step import batch_job, is_eligible, service_time
from qenvs.jit import (
    Array,
    Callback,
    Floats,
    Ints,
    IntTable,
    Record,
    Signature,
    Struct,
    apart,
    inline,
    kernel,
)

#: Every entry is clipped to this, so that the space has finite bounds.
BOUND = 1e30

# What an entry can show. Those from FIRST_QUEUED on take a position in a list of jobs.
SIZE, HOLDING_COST, IN_CLASS, BATCH_LEFT, BATCH_WORK = range(5)
BATCH_SIZE, BATCH_HOLDING_COST, BATCH_CLASS = range(5, 8)
BACKLOG, COUNT, IS_ON, IN_SETUP, SETUP_LEFT, IDLE_TIME, ELIGIBLE, SERVICE_TIME = range(8, 16)
IS_TARGET, ADMISSION_COST, HOLDING_COSTS, INVERSE_SIZES = range(16, 20)
REPORT_AGE, PHASE, MEASURED_RATE, PLACE_IN_BATCH, BATCH_TIME, OFF_TIME = range(20, 26)
SENT, SENT_WORK, OUTSTANDING, OUTSTANDING_WORK, LATENCY = range(26, 31)
FIRST_QUEUED = 31
JOB_REMAINING, JOB_SIZE, JOB_HOLDING_COST, HIDDEN_COUNT, HIDDEN_WORK = range(31, 36)


class Entry(Record):
    shows: int
    position: int


class Observer(Struct):
    job_entries: Annotated[Array, Entry, 1]
    server_entries: Annotated[Array, Entry, 1]  #: repeated for each server
    per_size: float  #: 1 / the mean job size, as it is seen
    per_cost: float
    is_plain: bool  #: the job's size and the backlogs, and nothing else
    is_sorted: bool
    by_count: bool
    dispatches: bool
    switches: bool
    shown: IntTable  #: [env, place]: the server that the agent sees in each place
    places: Ints  #: the places, grouped by kind of server
    lineup: IntTable  #: [env]: the servers in that grouping
    dispatch: Decide  #: the fixed rule, when the agent only switches
    targets: Ints  #: [env]: where that rule sends the job
    price: Annotated[Callback, Signature(int, System, int)]  #: fills `prices`
    prices: Floats


@apart
def _job_entry(observer: Observer, system: System, env: int, entry: Entry) -> float:
    arrival = system.arrivals[env]
    if entry.shows == SIZE:
        return arrival.size * observer.per_size
    if entry.shows == HOLDING_COST:
        return arrival.holding_cost
    if entry.shows == IN_CLASS:
        return 1.0 if arrival.job_class == entry.position else 0.0
    if entry.shows == REPORT_AGE:
        return report_age(system, env) * observer.per_size
    if entry.shows == PHASE:
        return phase(system, env)[entry.position]
    if entry.shows == MEASURED_RATE:
        return measured_rates(system, env)[entry.position]
    if entry.shows == BATCH_LEFT:
        return float(arrival.batch_left)
    if entry.shows == PLACE_IN_BATCH:
        return float(arrival.position)
    if entry.shows == BATCH_WORK:
        total = 0.0
        for number in range(1, arrival.batch_left + 1):
            total += batch_job(system, env, number)[0]
        return total * observer.per_size
    if entry.position >= arrival.batch_left:
        return 0.0
    size, holding_cost, job_class = batch_job(system, env, entry.position + 1)
    if entry.shows == BATCH_SIZE:
        return size * observer.per_size
    return holding_cost if entry.shows == BATCH_HOLDING_COST else float(job_class)


@inline
def _queued_entry(observer: Observer, system: System, env: int, index: int, entry: Entry) -> float:
    server = system.servers[env, index]
    line_up(system, server)
    if entry.position >= server.count:
        return 0.0
    job = job_at(system, server, entry.position)
    if entry.shows == JOB_REMAINING:
        return remaining(server, job) * observer.per_size
    if entry.shows == JOB_SIZE:
        return job.size * observer.per_size
    if entry.shows == JOB_HOLDING_COST:
        return job.holding_cost
    if entry.shows == HIDDEN_COUNT:
        return float(server.count - entry.position)
    work = server.work
    for position in range(entry.position):
        work -= remaining(server, job_at(system, server, position))
    return work * observer.per_size


@inline
def _recorded_entry(observer: Observer, system: System, env: int, index: int, shows: int) -> float:
    if shows == LATENCY:
        return latency(system, env, index) * observer.per_size
    if shows >= OUTSTANDING:
        jobs, work = outstanding(system, env, index)
    else:
        jobs, work, _ = sent_since_post(system, env, index)
    return float(jobs) if shows in (SENT, OUTSTANDING) else work * observer.per_size


@inline
def _server_entry(observer: Observer, system: System, env: int, index: int, entry: Entry) -> float:
    server, shows = system.servers[env, index], entry.shows
    if shows == BACKLOG:
        return backlog(server) * observer.per_size
    if shows == COUNT:
        return float(server.count)
    if shows == IS_ON:
        return 0.0 if server.power == OFF else 1.0
    if shows == IN_SETUP:
        return 1.0 if server.power == SETUP else 0.0
    if shows == SETUP_LEFT:
        return server.setup_left * observer.per_size
    return _rarer_entry(observer, system, env, index, entry)


@apart
def _rarer_entry(observer: Observer, system: System, env: int, index: int, entry: Entry) -> float:
    server, shows = system.servers[env, index], entry.shows
    if shows == BATCH_TIME:
        is_there = entry.position < system.arrivals[env].batch_left
        time = batch_time(system, env, entry.position + 1, index) if is_there else 0.0
        return time * observer.per_size
    if shows >= FIRST_QUEUED:
        return _queued_entry(observer, system, env, index, entry)
    if shows >= SENT:
        return _recorded_entry(observer, system, env, index, shows)
    if shows == IDLE_TIME:
        return server.idle_time * observer.per_size if server.power == IDLE else 0.0
    if shows == OFF_TIME:
        return server.idle_time * observer.per_size if server.power == OFF else 0.0
    if shows == ELIGIBLE:
        return 1.0 if is_eligible(system, env, index) else 0.0
    if shows == SERVICE_TIME:
        return service_time(system, env, index) * observer.per_size
    if shows == IS_TARGET:
        return 1.0 if observer.targets[env] == index else 0.0
    if shows == HOLDING_COSTS:
        return server.holding_costs
    if shows == INVERSE_SIZES:
        return server.slowdown_rates / (system.total_speed * observer.per_size)
    return observer.prices[index] * observer.per_cost


@apart
def _observe_in_full(observer: Observer, system: System, env: int, out: Array) -> None:
    if observer.dispatch.is_set:
        observer.targets[env] = observer.dispatch(system, env)
    if observer.price.is_set:
        observer.price(system, env)
    for column in range(len(observer.job_entries)):
        out[column] = min(_job_entry(observer, system, env, observer.job_entries[column]), BOUND)
    column = len(observer.job_entries)
    for place in range(system.num_servers):
        for entry in observer.server_entries:
            value = _server_entry(observer, system, env, observer.shown[env, place], entry)
            out[column] = min(max(value, -BOUND if entry.shows == ADMISSION_COST else 0.0), BOUND)
            column += 1


@apart
def _sort_shown(observer: Observer, system: System, env: int) -> None:
    sort_twins(system, env, observer.lineup[env], observer.by_count)
    for rank in range(system.num_servers):
        observer.shown[env, observer.places[rank]] = observer.lineup[env, rank]


@inline
def observe(observer: Observer, system: System, env: int, out: Array) -> None:
    """Write an env's observation into the row `out`. `decode` refers to the last one written."""
    if observer.is_sorted:
        _sort_shown(observer, system, env)
    if not observer.is_plain:
        _observe_in_full(observer, system, env, out)
        return
    out[0] = min(system.arrivals[env].size * observer.per_size, BOUND)
    for place in range(system.num_servers):
        server = system.servers[env, observer.shown[env, place] if observer.is_sorted else place]
        out[1 + place] = min(backlog(server) * observer.per_size, BOUND)


@inline
def decode(observer: Observer, system: System, env: int, action: Array) -> int:
    """Set `stay_on` from a valid action, and return its server's true index."""
    if observer.switches:
        first = np.int64(observer.dispatches)
        for place in range(system.num_servers):
            system.stay_on[env, observer.shown[env, place]] = action[first + place] == 1
    if not observer.dispatches:
        return observer.targets[env]
    is_moved = observer.is_sorted and action[0] < system.num_servers
    return observer.shown[env, action[0]] if is_moved else action[0]


@kernel
def observe_all(observer: Observer, system: System, out: Array) -> None:
    for env in range(len(out)):
        observe(observer, system, env, out[env])


@kernel
def decode_all(observer: Observer, system: System, actions: Array, out: Array) -> None:
    for env in range(len(out)):
        out[env] = decode(observer, system, env, actions[env])
