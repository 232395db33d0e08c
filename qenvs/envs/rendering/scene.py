"""What a frame shows, whether it is drawn in text or in pixels."""

import math
from typing import NamedTuple

from qenvs.model.scenario import Scenario
from qenvs.model.servers import Server
from qenvs.model.states import QueueState, State

MAX_ROWS = 32
#: The shortest time axis, in service times of a mean job on a mean server.
_LEAST_SPAN = 8


class Block(NamedTuple):
    """A stretch of a server's backlog."""

    kind: str  #: "setup", "served" or "waiting"
    start: float
    end: float


class Row(NamedTuple):
    name: str
    power: str  #: "off", "setup", "idle" or "busy"
    blocks: tuple[Block, ...]
    summary: str


class Scene(NamedTuple):
    rows: tuple[Row, ...]
    hidden: int  #: servers past `MAX_ROWS`
    arrival: str
    arrival_time: float  #: the arriving job's service time on the fastest server
    span: float  #: of the time axis


def scene_of(scenario: Scenario, state: State) -> Scene:
    shown = zip(range(MAX_ROWS), scenario.each_server, state.queues, strict=False)
    rows = tuple(_row(index, server, queue) for index, server, queue in shown)
    job = state.job
    arrival, arrival_time = "no arriving job", 0.0
    if job is not None:
        flow = scenario.flows[job.job_class]
        arrival_time = float(((job.server_sizes or job.size) / flow.speeds)[flow.eligible].min())
        arrival = f"arriving job: size {job.size:.3g}"
        if scenario.classes:
            name = "".join(letter if letter.isprintable() else "?" for letter in flow.name)
            arrival += f", class {name[:24]}"
        if scenario.has_job_holding_costs:
            arrival += f", holding cost {job.holding_cost:.3g}"
    longest = max([arrival_time, *(row.blocks[-1].end for row in rows if row.blocks)])
    hidden = scenario.num_servers - len(rows)
    return Scene(rows, hidden, arrival, arrival_time, _span(scenario, longest))


def _span(scenario: Scenario, longest: float) -> float:
    """The axis grows by doubling, so that it stays still from one frame to the next."""
    speed = sum(server.speed for server in scenario.each_server) / scenario.num_servers
    usual = _LEAST_SPAN * scenario.mean_size / speed
    return 2.0 ** math.ceil(math.log2(max(longest, usual * (1 - 1e-3))))


def _row(index: int, server: Server, queue: QueueState) -> Row:
    if queue.setup_left:
        power, served = "setup", 0
    else:
        power = "busy" if queue.jobs else "idle" if queue.on else "off"
        shares = server.discipline == "ps"
        served = len(queue.jobs) if shares else server.channels
    blocks = [Block("setup", 0.0, queue.setup_left)] if queue.setup_left else []
    end = queue.setup_left
    for position, job in enumerate(queue.jobs):
        blocks.append(Block("served" if position < served else "waiting", end, end + job.remaining))
        end += job.remaining
    count = f"{len(queue.jobs)}" + (f"/{server.capacity}" if server.capacity else "")
    summary = f"{count} job{'' if count == '1' else 's'}, backlog {end:.3g}"
    return Row(f"{index}: {server.discipline} x{server.speed:.3g}", power, tuple(blocks), summary)
