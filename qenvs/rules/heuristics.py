"""The textbook rules. Each chooses among the servers that are open to the job."""

import math

from qenvs.engine.accounting import in_service, penalty_cost
from qenvs.engine.choosing import delay_before_service, is_open, least, or_anywhere, uniform
from qenvs.engine.layout import FCFS, IDLE, LCFS, NOWHERE, OFF, PS, WAITING, System
from qenvs.engine.queues import backlog, current_key, job_at, key_for, remaining
from qenvs.engine.step import service_time
from qenvs.jit import Floats, Ints, Struct, inline, kernel
from qenvs.theory.ordered_values import arriving_rate


class Beta(Struct):
    beta: float


class MeanSizes(Struct):
    of_class: Floats


class Sampling(Struct):
    choices: int
    pool: Ints  #: scratch


@kernel
def round_robin(_: Struct, system: System, env: int) -> int:
    return system.arrivals[env].serial % system.num_servers


@inline
def _count(_: Struct, system: System, env: int, index: int) -> float:
    return float(system.servers[env, index].count)


@kernel
def shortest_queue(data: Struct, system: System, env: int) -> int:
    return least(_count, data, system, env)


@inline
def _backlog(_: Struct, system: System, env: int, index: int) -> float:
    return backlog(system.servers[env, index])


@kernel
def least_work(data: Struct, system: System, env: int) -> int:
    return least(_backlog, data, system, env)


@inline
def _backlog_plus(data: Beta, system: System, env: int, index: int) -> float:
    return backlog(system.servers[env, index]) + data.beta * service_time(system, env, index)


@kernel
def least_work_plus(data: Beta, system: System, env: int) -> int:
    """The least backlog + β × the job's service time there."""
    return least(_backlog_plus, data, system, env)


@inline
def _expected_delay(data: MeanSizes, system: System, env: int, index: int) -> float:
    server, kind = system.servers[env, index], system.arrivals[env].job_class
    turns = max(server.count + 1, server.channels) / server.channels
    setup = system.specs[index].mean_setup if server.power < IDLE else 0.0
    return setup + turns * data.of_class[kind] / system.speeds[kind, index]


@kernel
def shortest_expected_delay(data: MeanSizes, system: System, env: int) -> int:
    return least(_expected_delay, data, system, env)


@kernel
def response_alone(_: Struct, system: System, env: int, index: int) -> float:
    """The job's response time at a single-channel server, if nothing else arrived."""
    server, time = system.servers[env, index], service_time(system, env, index)
    total = delay_before_service(system, env, index) + time
    if server.discipline == FCFS or server.discipline == LCFS:
        return total + (server.work if server.discipline == FCFS else 0.0)
    key = key_for(server, time, time, system.arrivals[env].holding_cost)
    for position in range(server.count):
        job = job_at(system, server, position)
        if server.discipline == PS:
            total += min(remaining(server, job), time)
        elif current_key(server, job, position < in_service(server)) <= key:
            total += job.remaining
    return total


@inline
def _tie_breaker(system: System, env: int, index: int) -> float:
    """A job that preempts is served alike everywhere, and must not always pick the first server."""
    return 1e-10 * backlog(system.servers[env, index])


@inline
def _response(data: Struct, system: System, env: int, index: int) -> float:
    return response_alone(data, system, env, index) + _tie_breaker(system, env, index)


@kernel
def greedy(data: Struct, system: System, env: int) -> int:
    return least(_response, data, system, env)


@inline
def _own_cost_and_energy(data: Struct, system: System, env: int, index: int) -> float:
    server, spec = system.servers[env, index], system.specs[index]
    response, time = response_alone(data, system, env, index), service_time(system, env, index)
    delay = response + _tie_breaker(system, env, index)
    total = arriving_rate(system, env) * delay - system.weights[WAITING] * time
    total += penalty_cost(system, response - time, time)
    if server.power == OFF:
        total += spec.switch_on + spec.switch_off + (spec.running - spec.sleeping) * spec.mean_setup
    return total + (0.0 if spec.idle_limit == math.inf else (spec.running - spec.sleeping) * time)


@kernel
def greedy_with_energy(data: Struct, system: System, env: int) -> int:
    return least(_own_cost_and_energy, data, system, env)


@inline
def _recency(data: Struct, system: System, env: int, index: int) -> float:
    server = system.servers[env, index]
    if server.power == IDLE:
        return -1 / (1 + server.idle_time)  # below every wait
    return delay_before_service(system, env, index) + server.work


@kernel
def most_recently_busy(data: Struct, system: System, env: int) -> int:
    """The idle server that was busy last, so that other timers run out; else the least wait."""
    return least(_recency, data, system, env)


@inline
def _collect(pool: Ints, system: System, env: int, idle_only: bool) -> int:
    found = 0
    for index in range(system.num_servers):
        server = system.servers[env, index]
        if is_open(system, env, index) and (server.count < server.channels or not idle_only):
            pool[found] = index
            found += 1
    return found


@kernel
def join_idle_queue(data: Sampling, system: System, env: int) -> int:
    found = _collect(data.pool, system, env, True) or _collect(data.pool, system, env, False)
    drawn = data.pool[int(uniform(system, env, 0) * found)] if found else NOWHERE
    return or_anywhere(system, env, drawn)


@kernel
def power_of_d(data: Sampling, system: System, env: int) -> int:
    """The shortest of d distinct queues drawn at random; the first drawn wins a tie."""
    found, best = _collect(data.pool, system, env, False), NOWHERE
    for draw in range(min(data.choices, found)):
        at = draw + int(uniform(system, env, draw) * (found - draw))
        index, data.pool[at] = data.pool[at], data.pool[draw]
        if best == NOWHERE or system.servers[env, index].count < system.servers[env, best].count:
            best = index
    return or_anywhere(system, env, best)
