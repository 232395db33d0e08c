"""What a dispatcher sees, kept as a second system: posted servers, and estimates as sizes.

Policies and observations are given that system in place of the true one. So they need no code
for limited information, and have no way to what is hidden.
"""

import math

import numpy as np

from qenvs.engine.accounting import in_service
from qenvs.engine.layout import FB, LCFS, ON_TIME, PS, Server, System
from qenvs.engine.meters import note_rate
from qenvs.engine.queues import guessed_left, job_at, remaining, slot, sort_by_key
from qenvs.engine.step import act, drain, is_last_job, load_next_job, run_for
from qenvs.jit import Array, Struct, apart, inline, kernel
from qenvs.model.scenario import Scenario

#: How much of the servers is read. Less is quicker when queues are long.
COUNTS, BACKLOGS, JOBS = range(3)
#: The backlog of up to this many jobs is summed afresh, so that equal ones tie exactly.
_SHORT_QUEUE = 64


class Sight(Struct):
    system: System
    seen: System
    has_own_servers: bool  #: False if `seen` shares the true ones, since nothing of them is hidden
    detail: int


def build_sight(scenario: Scenario, system: System) -> Sight:
    own = {"arrivals": system.arrivals.copy()}
    has_own_servers = scenario.has_estimates or scenario.report_period > 0
    if has_own_servers:
        own |= {name: getattr(system, name).copy() for name in ("servers", "jobs", "tags")}
    feed = (
        system.feed.sharing(sizes=system.feed.estimates) if scenario.has_estimates else system.feed
    )
    return Sight(
        system=system,
        seen=system.sharing(**own, feed=feed, is_seen=True, keeps_records=False),
        has_own_servers=has_own_servers,
        detail=JOBS,
    )


@inline
def _show_job(sight: Sight, server: Server, place: int) -> None:
    job, shown, tag = sight.system.jobs[place], sight.seen.jobs[place], sight.seen.tags[place]
    left = remaining(server, job)
    sight.seen.jobs[place] = job
    shown.size, shown.remaining = job.estimate, max(guessed_left(left, job.size, job.estimate), 0.0)
    if job.estimate != job.size:
        shown.slowdown_rate = job.slowdown_rate * job.size / job.estimate
    if server.discipline == PS:
        shown.key = shown.remaining
    tag.expected, tag.served = sight.system.tags[place].expected, job.size - left


@inline
def _long_backlog(sight: Sight, env: int, index: int) -> float:
    """The seen work, where a job that overruns keeps the server, so that no other can have."""
    server = sight.system.servers[env, index]
    work = server.work + sight.system.records.gauges[env, index].bias
    for position in range(in_service(server)):
        job = job_at(sight.system, server, position)
        work -= min(guessed_left(job.remaining, job.size, job.estimate), 0.0)
    return max(work, 0.0)


@inline
def _sum_shown(sight: Sight, env: int, index: int) -> None:
    seen, expected = sight.seen, 0.0
    shown = seen.servers[env, index]
    for position in range(shown.count):
        job, tag = job_at(seen, shown, position), seen.tags[slot(shown, position)]
        shown.work += job.remaining
        shown.slowdown_rates += job.slowdown_rate
        expected += max(tag.expected - tag.served, 0.0)
    seen.records.gauges[env, index].expected_work = expected


@apart
def _post(sight: Sight, env: int) -> None:
    for index in range(sight.system.num_servers):
        server, shown = sight.system.servers[env, index], sight.seen.servers[env, index]
        sight.seen.servers[env, index] = server
        shown.work = shown.slowdown_rates = shown.admitted = shown.virtual_time = 0.0
        if sight.detail == COUNTS:
            continue
        is_long = sight.detail == BACKLOGS and server.count > _SHORT_QUEUE
        if is_long and server.discipline < FB and server.discipline not in (PS, LCFS):
            shown.work = _long_backlog(sight, env, index)
            continue
        for position in range(server.count):
            _show_job(sight, server, slot(server, position))
        if server.discipline == PS:  # its order would tell which job truly ends first
            sort_by_key(sight.seen, shown)
        _sum_shown(sight, env, index)


@inline
def _show_arrival(sight: Sight, env: int) -> None:
    sight.seen.arrivals[env] = sight.system.arrivals[env]
    shown = sight.seen.arrivals[env]
    shown.size, shown.gap = sight.system.records.holders[env].estimate, 0.0


@kernel
def hand_over(sight: Sight, env: int) -> None:
    """Give the job that has just been loaded to its dispatcher."""
    arrival, feed, records = sight.system.arrivals[env], sight.system.feed, sight.system.records
    holder, at = records.holders[env], arrival.cursor - 1
    holder.estimate = feed.estimates[env, at] if feed.estimates.shape[1] else arrival.size
    holder.expected = feed.expected[env, at] if feed.expected.shape[1] else arrival.size
    holder.dispatcher = feed.dispatchers[env, at] if feed.dispatchers.shape[1] else 0
    holder.turn = records.turns[env, holder.dispatcher]
    records.turns[env, holder.dispatcher] += 1
    _show_arrival(sight, env)


@inline
def last_post(system: System, end: float) -> float:
    """The number of the last one that is due by this time. Earlier ones would never be read."""
    return np.floor(end / system.records.period * (1 + ON_TIME)) if system.records.period else 0.0


@kernel
def post(sight: Sight, env: int, number: float) -> None:
    _post(sight, env)
    sight.system.records.holders[env].post = number


@kernel
def pass_time(sight: Sight, env: int, span: float) -> None:
    """Run the servers, and let them post when that is due."""
    system, period = sight.system, sight.system.records.period
    holder, tally = system.records.holders[env], system.tallies[env]
    end = tally.elapsed + span
    due = last_post(system, end)
    if due > holder.post:
        before = min(max(due * period - tally.elapsed, 0.0), span)
        run_for(system, env, before)
        post(sight, env, due)
        span -= before
    run_for(system, env, span)
    tally.elapsed = end  # as without the posts, to the last bit
    if period:
        holder.age = max(end - holder.post * period, 0.0)
    else:
        post_now(sight, env)


@apart
def post_now(sight: Sight, env: int) -> None:
    """Show the present state, which holds all that has been sent."""
    holder = sight.system.records.holders[env]
    holder.post, holder.age = holder.post + (not sight.system.records.period), 0.0
    if sight.has_own_servers:
        _post(sight, env)


@kernel
def show_end(sight: Sight, env: int) -> None:
    """That a run has drained is known to all."""
    sight.system.records.holders[env].post = math.inf
    post_now(sight, env)


@kernel
def limited_step(sight: Sight, env: int, action: int) -> float:
    system = sight.system
    act(system, env, action)
    span = system.arrivals[env].gap
    if is_last_job(system, env):
        span = drain(system, env)
        show_end(sight, env)
    else:
        pass_time(sight, env, span)
    load_next_job(system, env)
    hand_over(sight, env)
    if system.meters_rate:
        note_rate(system, env, system.records.holders[env].dispatcher)
    return span


@kernel
def show_start(sight: Sight, env: int) -> None:
    """Show a state that has been written into an env."""
    post_now(sight, env)
    _show_arrival(sight, env)


@kernel
def begin_seeing(sight: Sight, envs: Array) -> None:
    """For envs that have just been reset."""
    records = sight.system.records
    for env in envs:
        records.holders[env].post = 0.0
        for dispatcher in range(records.links.shape[1]):
            records.turns[env, dispatcher] = 0
            for index in range(sight.system.num_servers):
                link = records.links[env, dispatcher, index]
                link.outstanding, link.outstanding_work, link.post = 0, 0.0, -1.0
                link.latency, link.heard = records.first_latencies[index], 0.0
        hand_over(sight, env)
        post_now(sight, env)
