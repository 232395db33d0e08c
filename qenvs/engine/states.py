"""Put a given state into the engine, and read the present one out."""

from qenvs.engine.layout import IDLE, LCFS, NOWHERE, OFF, SETUP, System
from qenvs.engine.queues import job_at, line_up, remaining
from qenvs.engine.records import note_job
from qenvs.engine.service import join
from qenvs.engine.sight import show_start
from qenvs.engine.simulator import Simulator
from qenvs.errors import InputError
from qenvs.jit import kernel
from qenvs.model.estimates import expected_size
from qenvs.model.scenario import Scenario
from qenvs.model.states import NewJob, QueuedJob, QueueState, State, as_state

_OF_ARRIVAL = ("size", "holding_cost", "job_class")


def checked_state(scenario: Scenario, given: object) -> State:
    state = as_state(given, scenario.num_servers, len(scenario.flows))
    for index, (queue, server) in enumerate(zip(state.queues, scenario.each_server, strict=True)):
        if server.capacity is not None and len(queue.jobs) > server.capacity:
            raise InputError(f"queues[{index}] holds more jobs than its {server.capacity} places.")
    jobs = [*(job for queue in state.queues for job in queue.jobs), *filter(None, [state.job])]
    if not scenario.has_estimates and any(job.estimate for job in jobs):
        raise InputError(
            "The state has estimates, and in this scenario sizes are known. Leave them out, or "
            "give the scenario information.size_error."
        )
    return state


def write_state(simulator: Simulator, env: int, state: State) -> None:
    """Fill an env that has just been reset."""
    system, scenario = simulator.system, simulator.scenario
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
            speed, estimate = scenario.each_server[index].speed, job.estimate or size
            rate = system.total_speed / (size * speed)
            expected = expected_size(scenario, estimate * speed, 0) / speed
            times = (job.remaining, size, estimate, expected, age)
            _add_job(system, env, index, times, job.holding_cost, rate, serial)
            simulator.upkeep()
    if state.job is not None:
        _write_arrival(simulator, env, state.job)
    if simulator.sight:
        show_start(simulator.sight, env)


def _write_arrival(simulator: Simulator, env: int, job: NewJob) -> None:
    for name in _OF_ARRIVAL:
        simulator.system.arrivals[name][env] = getattr(job, name)
    if simulator.sight:
        holder, estimate = simulator.system.records.holders[env], job.estimate or job.size
        holder["estimate"] = estimate
        holder["expected"] = expected_size(simulator.scenario, estimate, job.job_class)


@kernel
def _add_job(
    system: System,
    env: int,
    index: int,
    times: tuple[float, ...],
    holding_cost: float,
    slowdown_rate: float,
    serial: int,
) -> None:
    left, size, estimate, expected, age = times
    server = system.servers[env, index]
    place = join(system, server, left, size, estimate, holding_cost, slowdown_rate, serial)
    system.jobs[place].arrived = -age
    if system.keeps_records:
        note_job(system, env, index, place, NOWHERE, expected)


@kernel
def _job_fields(system: System, env: int, index: int, position: int) -> tuple[float, ...]:
    server = system.servers[env, index]
    line_up(system, server)
    job = job_at(system, server, position)
    age = server.clock - job.arrived
    return remaining(server, job), job.size, job.holding_cost, age, job.estimate


def read_state(system: System, env: int) -> State:
    queues, has_estimates = [], bool(system.feed.estimates.shape[1])
    for index, server in enumerate(system.servers[env]):
        rows = (_job_fields(system, env, index, position) for position in range(server["count"]))
        jobs = [
            QueuedJob(
                remaining=min(left, size),
                size=size,
                holding_cost=holding_cost,
                age=age,
                estimate=estimate if has_estimates else None,
            )
            for left, size, holding_cost, age, estimate in rows
            if left > 0
        ]
        is_on = bool(server["power"] != OFF)
        queues.append(QueueState(jobs=jobs, setup_left=server["setup_left"], on=is_on))
    arriving = {name: system.arrivals[name][env].item() for name in _OF_ARRIVAL}
    estimate = system.records.holders["estimate"][env].item() if has_estimates else None
    return State(queues=queues, job=NewJob(**arriving, estimate=estimate))
