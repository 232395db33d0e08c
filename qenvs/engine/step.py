"""One step: place the arriving job, and run the system to the next arrival."""

import numpy as np

from qenvs.engine.accounting import charge_arrival, charge_in_advance
from qenvs.engine.journal import note_arrival
from qenvs.engine.layout import BLOCKING, INELIGIBLE, NOWHERE, OFF, Feed, System, World
from qenvs.engine.meters import note_rate
from qenvs.engine.power import obey_stay_on, wake
from qenvs.engine.queues import backlog, slot
from qenvs.engine.records import note_send
from qenvs.engine.service import Entrant, advance, join, next_departure, take_on
from qenvs.engine.sleep import wait_for_look, wake_for_good, wake_if_due
from qenvs.jit import inline, kernel, prefetch
from qenvs.jit.hints import rarely
from qenvs.limits import MAX_PRICED_POSITIONS

#: The step of the SplitMix64 generator.
GOLDEN = np.uint64(0x9E3779B97F4A7C15)


@inline
def service_time(system: System, env: int, index: int) -> float:
    """How long the arriving job would take at a server."""
    arrival = system.arrivals[env]
    size = system.server_sizes[env, index] if system.server_sizes.shape[1] else arrival.size
    return size / system.speeds[arrival.job_class, index]


@inline
def is_eligible(system: System, env: int, index: int) -> bool:
    return system.eligible[system.arrivals[env].job_class, index]


@inline
def is_full(system: System, env: int, index: int) -> bool:
    return system.servers[env, index].count >= system.specs[index].capacity


@inline
def destination(system: System, env: int, action: int) -> int:
    """The server that the job is sent to under this action, or `num_servers` if it is refused."""
    if not system.is_restricted:
        return action
    dedicated = system.dedicated[system.arrivals[env].job_class]
    if dedicated != NOWHERE:
        return dedicated
    if action == system.num_servers or is_eligible(system, env, action):
        return action
    first = 0
    while not is_eligible(system, env, first):
        first += 1
    return first


@inline
def is_ineligible(system: System, env: int, action: int) -> bool:
    has_choice = system.dedicated[system.arrivals[env].job_class] == NOWHERE
    return has_choice and action < system.num_servers and not is_eligible(system, env, action)


@inline
def _place(system: System, env: int, action: int) -> None:
    if rarely(system.keeps_journal):
        note_arrival(system, env)
    index = destination(system, env, action)
    if system.is_restricted:
        system.ledger[env, INELIGIBLE] += is_ineligible(system, env, action)
        if index == system.num_servers or is_full(system, env, index):
            system.ledger[env, BLOCKING] += 1
            system.tallies[env].lost += 1
            return
    arrival, server = system.arrivals[env], system.servers[env, index]
    if system.switches_off and server.power == OFF and not system.has_sleep_rules:
        wake(system, env, index, server)
    time = estimate = service_time(system, env, index)
    if rarely(system.feed.estimates.shape[1] > 0):
        estimate = system.records.holders[env].estimate / system.speeds[arrival.job_class, index]
    rate, position = system.total_speed / arrival.size, min(arrival.position, MAX_PRICED_POSITIONS)
    new = Entrant(
        time, estimate, arrival.holding_cost, rate, arrival.serial, arrival.job_class, position
    )
    if system.merges_jobs:
        server.count = 1
        take_on(server, time)
        charge_in_advance(system, env, index, new, backlog(server))
        return
    place = join(system, server, index, time, new)
    if rarely(system.keeps_records):
        note_send(system, env, index, place)
    if rarely(system.has_sleep_rules):
        wake_if_due(system, env, index)
    charge_arrival(system, env, index, server, system.jobs[place])


@inline
def _fed_job(feed: Feed, env: int, at: int) -> tuple[float, float, int]:
    holding_cost = feed.holding_costs[env, at] if feed.holding_costs.shape[1] else 1.0
    return feed.sizes[env, at], holding_cost, feed.classes[env, at] if feed.classes.shape[1] else 0


@inline
def batch_job(system: System, env: int, number: int) -> tuple[float, float, int]:
    """(size, holding cost, class) of the arriving job (0), or of one that follows in its batch."""
    arrival = system.arrivals[env]
    if number == 0:
        return arrival.size, arrival.holding_cost, arrival.job_class
    return _fed_job(system.feed, env, arrival.cursor + number - 1)


@inline
def load_next_job(system: System, env: int) -> None:
    arrival, feed = system.arrivals[env], system.feed
    at = arrival.cursor
    arrival.size, arrival.holding_cost, arrival.job_class = _fed_job(feed, env, at)
    arrival.gap = feed.gaps[env, at]
    arrival.batch_left = feed.batch_left[env, at] if feed.batch_left.shape[1] else 0
    arrival.position = feed.positions[env, at] if feed.positions.shape[1] else 0
    for index in range(system.server_sizes.shape[1]):
        system.server_sizes[env, index] = feed.server_sizes[env, at, index]
    arrival.serial += 1
    arrival.random_key += GOLDEN
    arrival.cursor += 1
    if arrival.cursor == arrival.filled:
        system.needs_upkeep[0] = True


@inline
def fetch_ahead(system: System, env: int) -> None:
    """Start loading what an env's next step will touch: its next job, and the ends of its queues.

    With a thousand envs these lie too far apart for the processor to foresee, or to keep at hand.
    """
    at = system.arrivals[env].cursor
    prefetch(system.feed.sizes, (env, at))
    prefetch(system.feed.gaps, (env, at))
    for index in range(system.num_servers):
        server = system.servers[env, index]
        prefetch(system.jobs, (slot(server, 0),))
        prefetch(system.jobs, (slot(server, server.count),))


@inline
def _time_still_busy(system: System, env: int) -> float:
    """A time for which some job will surely be present, or −1 if none is now."""
    longest = -1.0
    for index in range(system.num_servers):
        server = system.servers[env, index]
        if server.count:
            longest = max(longest, backlog(server), next_departure(system, server)[0])
            if server.power == OFF:
                longest = max(longest, wait_for_look(system, server, index))
    return longest


@inline
def _run_servers(system: System, env: int, span: float) -> None:
    for index in range(system.num_servers):
        advance(system, env, index, span)
    system.tallies[env].elapsed += span


@kernel
def run_for(system: System, env: int, span: float) -> None:
    """Let time pass with no arrival."""
    _run_servers(system, env, span)


@kernel
def drain(system: System, env: int) -> float:
    """Run until the system is empty, and return how long that took."""
    total = 0.0
    if system.has_sleep_rules:
        wake_for_good(system, env)
    while True:
        span = _time_still_busy(system, env)
        if span < 0:
            return total
        run_for(system, env, span)
        total += span


@inline
def has_ended(system: System, env: int) -> bool:
    return 0 < system.episode_jobs <= system.arrivals[env].serial


@inline
def act(system: System, env: int, action: int) -> None:
    """Place the arriving job, and switch the servers as `stay_on` says."""
    _place(system, env, action)
    if system.obeys_stay_on:
        obey_stay_on(system, env)


@inline
def is_last_job(system: System, env: int) -> bool:
    return system.arrivals[env].serial + 1 == system.episode_jobs


@inline
def step(system: System, env: int, action: int) -> float:
    """Apply a valid action and return the time that passed.

    Once `needs_upkeep` is set, this env must not step again before `Simulator.upkeep`.
    """
    act(system, env, action)
    span = system.arrivals[env].gap
    if system.episode_jobs and is_last_job(system, env):
        span = drain(system, env)
    else:
        _run_servers(system, env, span)
    load_next_job(system, env)
    if rarely(system.meters_rate):
        note_rate(system, env, 0)
    return span


@inline
def step_world(world: World, env: int, action: int) -> float:
    """Likewise, and bring what is seen up to date."""
    return step(world.system, env, action) if world.is_informed else world.limited_step(env, action)
