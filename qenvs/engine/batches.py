"""The jobs of the arriving batch, by number: 0 awaits its decision, and the others follow it."""

from qenvs.engine.layout import System
from qenvs.engine.step import batch_job
from qenvs.jit import inline


@inline
def batch_time(system: System, env: int, number: int, index: int) -> float:
    """How long the job would take at a server."""
    size, _, job_class = batch_job(system, env, number)
    return size / system.speeds[job_class, index]


@inline
def batch_position(system: System, env: int, number: int) -> int:
    """Its place in the batch as that arrived, where a penalty depends on it."""
    arrival, positions = system.arrivals[env], system.feed.positions
    if number == 0 or not positions.shape[1]:
        return arrival.position
    return positions[env, arrival.cursor + number - 1]
