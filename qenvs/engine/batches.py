"""The jobs of the arriving batch, by number: 0 awaits its decision, and the others follow it."""

from qenvs.engine.layout import System
from qenvs.engine.step import batch_job, service_time
from qenvs.jit import inline


@inline
def batch_time(system: System, env: int, number: int, index: int) -> float:
    """How long the job would take at a server."""
    if number == 0:
        return service_time(system, env, index)
    size, _, job_class = batch_job(system, env, number)
    if system.server_sizes.shape[1]:
        size = system.feed.server_sizes[env, system.arrivals[env].cursor + number - 1, index]
    return size / system.speeds[job_class, index]


@inline
def batch_position(system: System, env: int, number: int) -> int:
    """Its place in the batch as that arrived, where a penalty depends on it."""
    arrival, positions = system.arrivals[env], system.feed.positions
    if number == 0 or not positions.shape[1]:
        return arrival.position
    return positions[env, arrival.cursor + number - 1]


@inline
def bring_forward(system: System, env: int, number: int) -> None:
    """Let a job change places with the one that awaits its decision."""
    if number == 0:
        return
    arrival, feed = system.arrivals[env], system.feed
    at = arrival.cursor + number - 1
    arrival.size, feed.sizes[env, at] = feed.sizes[env, at], arrival.size
    if feed.holding_costs.shape[1]:
        own = arrival.holding_cost
        arrival.holding_cost, feed.holding_costs[env, at] = feed.holding_costs[env, at], own
    if feed.classes.shape[1]:
        arrival.job_class, feed.classes[env, at] = feed.classes[env, at], arrival.job_class
    if feed.positions.shape[1]:
        arrival.position, feed.positions[env, at] = feed.positions[env, at], arrival.position
    for index in range(system.server_sizes.shape[1]):
        size = system.server_sizes[env, index]
        system.server_sizes[env, index] = feed.server_sizes[env, at, index]
        feed.server_sizes[env, at, index] = size
