"""The value of a server's state and the cost of admitting a job, under any discipline."""

from qenvs.engine.accounting import cost_rate, penalty_cost
from qenvs.engine.choosing import delay_before_service
from qenvs.engine.layout import AS_RATES, OFF, SLOWDOWN, WAITING, Server, System
from qenvs.engine.queues import backlog, job_at
from qenvs.engine.step import service_time
from qenvs.jit import inline, kernel
from qenvs.theory.lookup import locate, read
from qenvs.theory.ordered_values import (
    linear_admission,
    ordered_value,
    priority_admission,
    rate_of,
    switching_admission,
)
from qenvs.theory.routing import cast_roles
from qenvs.theory.shared_values import nobody, shared_admission, shared_value
from qenvs.theory.value_layout import (
    AS_FCFS,
    AS_LCFS,
    AS_MD1_PS,
    AS_MM1_PS,
    BY_COUNT,
    CURVE,
    STEP,
    TOTAL,
    Features,
    Model,
    Moments,
    Values,
)


@inline
def features(system: System, server: Server) -> Features:
    rates = cost_rate(system, server.count, server.slowdown_rates, server.holding_costs)
    return Features(backlog(server), 1.0 if server.power == OFF else 0.0, server.setup_left, rates)


@inline
def known_job(time: float, rate: float) -> Moments:
    return Moments(1.0, rate, rate * time, time, time * time)


@inline
def arriving_rate(system: System, env: int) -> float:
    arrival = system.arrivals[env]
    return cost_rate(system, 1.0, system.total_speed / arrival.size, arrival.holding_cost)


@kernel
def curve_value(values: Values, model: Model, at: float) -> float:
    """The value of penalties and backlog costs at a backlog."""
    if not model.has_curve:
        return 0.0
    total = 0.0
    for power in range(model.degree, -1, -1):
        total = total * at + model.coefficients[power]
    return total + read(values.lookup, locate(values.lookup, model.curve_table, at), CURVE, at)


@kernel
def penalty_admission(
    values: Values, model: Model, system: System, env: int, index: int, added: float, time: float
) -> float:
    """The penalties' and backlog costs' part, behind `added` work just assigned to the server."""
    server = system.servers[env, index]
    if server.power != OFF:
        wait = backlog(server) + added
        later = curve_value(values, model, wait + time) - curve_value(values, model, wait)
        return penalty_cost(system, wait, time) + later
    total = 0.0
    for node in range(values.setup_times.shape[1]):
        chance, wait = values.setup_chances[index, node], values.setup_times[index, node] + added
        if chance > 0:
            before = curve_value(values, model, wait) if added > 0 else 0.0
            later = curve_value(values, model, wait + time) - before
            total += chance * (penalty_cost(system, wait, time) + later)
    return total


@inline
def _counted(values: Values, model: Model, count: int) -> tuple[float, float]:
    """(v(n + 1) − v(n), v(n)); past the table the steps grow evenly."""
    cell = values.lookup.spans[model.table].first_cell + min(count, model.counted)
    step, beyond = read(values.lookup, cell, STEP, count), max(count - model.counted, 0)
    line = values.lookup.lines[cell, STEP]
    total = values.lookup.lines[cell, TOTAL].start
    return step, total + beyond * (line.start + (beyond - 1) * line.slope / 2)


@inline
def _count_admission(values: Values, model: Model, system: System, env: int, index: int) -> float:
    """The job's size is not seen, but its own holding cost is."""
    server, holding_cost = system.servers[env, index], system.arrivals[env].holding_cost
    step = _counted(values, model, server.count)[0]
    if system.weights[SLOWDOWN] > 0:
        return step
    stay = max(server.count + 1, server.channels) / (server.channels * model.service_rate)
    return step + (cost_rate(system, 1.0, 0.0, holding_cost) - model.mean_cost_rate) * stay


@kernel
def _nonlinear_admission(
    values: Values, model: Model, system: System, env: int, index: int
) -> float:
    if model.family == BY_COUNT:
        return _count_admission(values, model, system, env, index)
    server, setup = system.servers[env, index], delay_before_service(system, env, index)
    time, rate = service_time(system, env, index), arriving_rate(system, env)
    off = 1.0 if server.power == OFF else 0.0
    total = switching_admission(model, system, off, known_job(time, rate))
    if model.family == AS_MD1_PS or model.family == AS_MM1_PS:
        return total + shared_admission(model, system, server, setup, time, rate)
    own = system.arrivals[env].holding_cost
    return total + priority_admission(values, model, system, server, setup, time, rate, own)


@inline
def admission(values: Values, model: Model, system: System, env: int, index: int) -> float:
    """The extra cost, over all time, of giving the arriving job to a server with room for it."""
    time = service_time(system, env, index)
    if model.family <= AS_LCFS:
        job = known_job(time, arriving_rate(system, env))
        total = linear_admission(model, system, features(system, system.servers[env, index]), job)
    else:
        total = _nonlinear_admission(values, model, system, env, index)
    if model.has_curve or len(system.penalties):
        total += penalty_admission(values, model, system, env, index, 0.0, time)
    return total


@kernel
def _nonlinear_value(values: Values, model: Model, system: System, server: Server) -> float:
    if model.family == BY_COUNT:
        return _counted(values, model, server.count)[1]
    own_service = system.weights[WAITING] * server.work
    if model.family == AS_MD1_PS or model.family == AS_MM1_PS:
        jobs = shared_value(model, system, server, server.setup_left, nobody(server), 0)
        return jobs + model.curvature * server.setup_left**2 - own_service
    return ordered_value(values, model, system, server) - own_service


@inline
def role_value(values: Values, model: Model, system: System, server: Server) -> float:
    """A server's value, less what the jobs at an FCFS server owe, which no stream can change."""
    work = backlog(server)
    total = model.slope * work + (model.owed_switch_off if server.power != OFF else 0.0)
    if model.has_curve:
        total += curve_value(values, model, work)
    if model.family == AS_FCFS:
        return total + model.curvature * work * work
    return total + _nonlinear_value(values, model, system, server)


@inline
def _owed(system: System, server: Server) -> float:
    """What the jobs at an FCFS server have still to pay."""
    finish, total = server.setup_left, -system.weights[WAITING] * server.work
    for position in range(server.count):
        job = job_at(system, server, position)
        finish += job.remaining
        total += rate_of(system, job) * finish
        if len(system.penalties):
            waiting = max(server.clock - job.arrived + finish - job.size, 0.0)
            total += penalty_cost(system, waiting, job.size)
    return total


@kernel
def system_value(values: Values, system: System, env: int) -> float:
    """The extra cost of starting from the servers' present state and not empty."""
    cast_roles(values.routing, system, env)
    total = 0.0
    for index in range(system.num_servers):
        server, model = system.servers[env, index], values.models[values.routing.role_of[index]]
        total += role_value(values, model, system, server)
        if model.family == AS_FCFS and system.accounting == AS_RATES:
            total += _owed(system, server)
    return total
