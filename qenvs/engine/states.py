"""Put a given state into the engine, and read the present one out."""

from typing import Any

from qenvs.engine.layout import IDLE, LCFS, OFF, SETUP, System
from qenvs.engine.queues import job_at, line_up, remaining
from qenvs.engine.service import join
from qenvs.engine.simulator import Simulator
from qenvs.errors import InputError
from qenvs.jit import kernel
from qenvs.limits import MAX_PRICED_POSITIONS
from qenvs.model.scenario import Scenario
from qenvs.model.states import NewJob, QueuedJob, QueueState, State, as_state

_ARRIVAL_FIELDS = [name for name in NewJob.model_fields if name != "server_sizes"]


def checked_state(scenario: Scenario, given: object) -> State:
    state = as_state(given, scenario.num_servers, len(scenario.flows))
    for index, (queue, server) in enumerate(zip(state.queues, scenario.each_server, strict=True)):
        if server.capacity is not None and len(queue.jobs) > server.capacity:
            raise InputError(f"queues[{index}] holds more jobs than its {server.capacity} places.")
    if state.job is not None:
        check_server_sizes(scenario, state.job)
    return state


def check_server_sizes(scenario: Scenario, job: NewJob) -> None:
    if job.server_sizes is None:
        return
    if not scenario.size_draws:
        raise InputError("server_sizes needs size_draws = 'per-server'. Set that, or leave it out.")
    if len(job.server_sizes) != scenario.num_servers:
        raise InputError(f"server_sizes needs {scenario.num_servers} numbers, one per server.")


def write_state(simulator: Simulator, env: int, state: State) -> None:
    """Fill an env that has just been reset."""
    system = simulator.system
    for index, queue in enumerate(state.queues):
        server = system.servers[env, index]
        if queue.setup_left:
            server["power"], server["setup_left"] = SETUP, queue.setup_left
        elif queue.jobs or queue.on is not None:
            server["power"] = IDLE if queue.jobs or queue.on else OFF
        jobs = queue.jobs[::-1] if server["discipline"] == LCFS else queue.jobs
        for serial, job in enumerate(jobs, start=-len(jobs)):
            size = job.size or job.remaining
            age = size - job.remaining if job.age is None else job.age
            rate = system.total_speed / (size * simulator.scenario.each_server[index].speed)
            fields = (job.remaining, size, job.holding_cost, rate)
            scope = (job.job_class, min(job.position, MAX_PRICED_POSITIONS))
            _add_job(system, env, index, fields, serial, age, scope)
            simulator.upkeep()
    if state.job is not None:
        for name in _ARRIVAL_FIELDS:
            system.arrivals[name][env] = getattr(state.job, name)
        system.server_sizes[env] = state.job.server_sizes or state.job.size


@kernel
def _add_job(
    system: System,
    env: int,
    index: int,
    job: tuple[float, ...],
    serial: int,
    age: float,
    scope: tuple[int, int],
) -> None:
    left, size, holding_cost, slowdown_rate = job
    server = system.servers[env, index]
    added = join(system, server, left, size, holding_cost, slowdown_rate, serial)
    added.arrived = -age
    added.job_class, added.position = scope


@kernel
def _job_fields(system: System, env: int, index: int, position: int) -> tuple[Any, ...]:
    server = system.servers[env, index]
    line_up(system, server)
    job = job_at(system, server, position)
    age = server.clock - job.arrived
    return remaining(server, job), job.size, job.holding_cost, age, job.job_class, job.position


def read_state(system: System, env: int) -> State:
    queues = []
    for index, server in enumerate(system.servers[env]):
        rows = (_job_fields(system, env, index, position) for position in range(server["count"]))
        jobs = [
            QueuedJob(
                remaining=min(left, size),
                size=size,
                holding_cost=holding_cost,
                age=age,
                job_class=kind,
                position=place,
            )
            for left, size, holding_cost, age, kind, place in rows
            if left > 0
        ]
        is_on = bool(server["power"] != OFF)
        queues.append(QueueState(jobs=jobs, setup_left=server["setup_left"], on=is_on))
    arriving = {name: system.arrivals[name][env].item() for name in _ARRIVAL_FIELDS}
    arriving["server_sizes"] = system.server_sizes[env].tolist() or None
    return State(queues=queues, job=NewJob(**arriving))
