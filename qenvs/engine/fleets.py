"""Many servers, of which only those that a policy looks at are brought up to the present.

The dynamics are those of `advance`, which can run a server over any span. A policy that takes the
least backlog or count, or an idle server, finds it in an index in place of a look at each.
"""

import math
from typing import Annotated

import numpy as np

from qenvs.engine.choice import Draw, draw_servers, note_tie, one_of_tied, uniform
from qenvs.engine.layout import IDLE, SETUP, Decide, System
from qenvs.engine.queues import backlog, slot
from qenvs.engine.service import advance, next_departure
from qenvs.engine.sight import last_post
from qenvs.engine.step import GOLDEN, act, destination, is_last_job, load_next_job
from qenvs.engine.trees import fill_least, first_within, leaf_at, set_least, set_summed
from qenvs.jit import (
    Array,
    Callback,
    FloatTable,
    Ints,
    Nothing,
    Signature,
    Struct,
    apart,
    inline,
    kernel,
    prefetch,
)

#: How a job's server is found. The first two ask the policy.
BLINDLY, BY_SAMPLE, BY_BACKLOG, BY_COUNT, BY_IDLENESS = range(5)
#: An event this little after the present, relative to the clock, has happened.
_ROUNDING = 2.0**-48
_FETCHED_JOBS = 3
#: From about this many servers on, a job mostly waits for memory.
_BEYOND_CACHE = 1000


class Clocks(Struct):
    system: System
    reached: FloatTable  #: [env, server]: the time up to which it has been run


class Fleet(Struct):
    clocks: Clocks
    catch_up: Annotated[Callback, Signature(Nothing, int, int)]  #: `(env, server)`
    shown: System
    decide: Decide
    way: int
    is_indexed: bool  #: whether the trees are kept up. Posts are searched instead, once each.
    pool: Ints
    drawn: Annotated[Array, Draw, 1]
    servers: Ints  #: [leaf]
    leaves: Ints  #: [server]
    scores: FloatTable  #: [env]: a tree of when backlogs end, of counts, or of idle servers
    changes: FloatTable  #: [env]: a tree of when each score will next change by itself
    ties: Ints  #: one number: how many servers the last post left in `records.tied`
    # These are set only under limited information.
    post: Annotated[Callback, Signature(Nothing, int, float)]
    hand_over: Annotated[Callback, Signature(Nothing, int)]


@inline
def _fetch_job(system: System, place: int) -> None:
    prefetch(system.jobs, (place,))
    if system.keeps_records:
        prefetch(system.tags, (place,))


@inline
def _fetch(clocks: Clocks, env: int, index: int) -> None:
    """Start all of a server's loads from memory at once, not one after the other."""
    system = clocks.system
    prefetch(clocks.reached, (env, index))
    prefetch(system.servers, (env, index))
    if system.keeps_records:
        prefetch(system.records.gauges, (env, index))
        prefetch(system.records.links, (env, system.records.holders[env].dispatcher, index))
    if not system.merges_jobs:
        server = system.servers[env, index]
        for position in range(min(server.count, _FETCHED_JOBS)):
            _fetch_job(system, slot(server, position))
        _fetch_job(system, slot(server, server.count))


@kernel
def catch_up(clocks: Clocks, env: int, index: int) -> None:
    """The run's clock is put back meanwhile, since the journal counts from it."""
    _fetch(clocks, env, index)
    tally = clocks.system.tallies[env]
    now, then = tally.elapsed, clocks.reached[env, index]
    tally.elapsed = then
    advance(clocks.system, env, index, now - then)
    tally.elapsed = clocks.reached[env, index] = now


@kernel
def settle(fleet: Fleet, env: int) -> None:
    """Bring every server up to the present."""
    for index in range(fleet.clocks.system.num_servers):
        fleet.catch_up(env, index)


@inline
def _score_and_change(fleet: Fleet, env: int, index: int) -> tuple[float, float]:
    """Of a server that is up to date."""
    system = fleet.clocks.system
    server, now = system.servers[env, index], system.tallies[env].elapsed
    soonest = now * (1 + 2 * _ROUNDING) + 1e-300
    if len(system.pools) and (index >= system.pools[env].size or server.power < IDLE):
        is_joining = index < system.pools[env].size and server.power == SETUP
        return math.inf, max(now + server.setup_left, soonest) if is_joining else math.inf
    if fleet.way == BY_BACKLOG:
        return now + backlog(server), math.inf
    wait = server.setup_left + next_departure(system, server)[0] if server.count else math.inf
    score = server.count if fleet.way == BY_COUNT else server.count < server.channels
    return np.float64(score), max(now + wait, soonest)


@inline
def _reindex(fleet: Fleet, env: int, index: int) -> None:
    (score, change), leaf = _score_and_change(fleet, env, index), fleet.leaves[index]
    scores, changes = fleet.scores[env], fleet.changes[env]
    if fleet.way == BY_IDLENESS:
        set_summed(scores, leaf, score)
    else:
        set_least(scores, leaf, score)
    if change != changes[len(changes) // 2 + leaf]:
        set_least(changes, leaf, change)


@kernel
def index_afresh(fleet: Fleet, env: int) -> None:
    """After a reset or a change of pool, when every server is up to date."""
    system, scores, changes = fleet.clocks.system, fleet.scores[env], fleet.changes[env]
    fleet.clocks.reached[env, :] = system.tallies[env].elapsed
    fleet.ties[0] = 0
    if not fleet.is_indexed:
        return
    scores[:], changes[:] = 0.0 if fleet.way == BY_IDLENESS else math.inf, math.inf
    for leaf in range(system.num_servers):
        score, changes[len(changes) // 2 + leaf] = _score_and_change(
            fleet, env, fleet.servers[leaf]
        )
        if fleet.way == BY_IDLENESS:
            set_summed(scores, leaf, score)
        else:
            scores[len(scores) // 2 + leaf] = score
    fill_least(changes)
    if fleet.way != BY_IDLENESS:
        fill_least(scores)


@inline
def _from_index(fleet: Fleet, env: int) -> int:
    system, scores, changes = fleet.clocks.system, fleet.scores[env], fleet.changes[env]
    now = system.tallies[env].elapsed * (1 + _ROUNDING)
    while changes[1] <= now:
        index = fleet.servers[first_within(changes, now)]
        fleet.catch_up(env, index)
        _reindex(fleet, env, index)
    if fleet.way != BY_IDLENESS:
        bound = max(scores[1] * (1 + _ROUNDING), now) if fleet.way == BY_BACKLOG else scores[1]
        return fleet.servers[first_within(scores, bound)]
    drawn = int(uniform(system, env, 0) * (scores[1] or system.num_servers))
    return leaf_at(scores, drawn) if scores[1] else drawn


@inline
def _list_the_least(fleet: Fleet, env: int) -> int:
    """As `least` would for every job until the next post."""
    seen, best, lowest, ties = fleet.shown, 0, math.inf, 0
    for index in fleet.servers:
        server = seen.servers[env, index]
        score = backlog(server) if fleet.way == BY_BACKLOG else np.float64(server.count)
        best, lowest = (index if score < lowest else best), min(score, lowest)
        if score == lowest:
            ties = note_tie(seen, env, index, best, ties)
    return ties


@inline
def _list_the_idle(fleet: Fleet, env: int) -> int:
    seen, found = fleet.shown, 0
    for index in range(seen.num_servers):
        seen.records.tied[env, found] = index
        found += seen.servers[env, index].count < seen.servers[env, index].channels
    return found or -1


@inline
def _from_post(fleet: Fleet, env: int) -> int:
    seen = fleet.shown
    if not fleet.ties[0]:
        is_least = fleet.way != BY_IDLENESS
        fleet.ties[0] = _list_the_least(fleet, env) if is_least else _list_the_idle(fleet, env)
    if fleet.way != BY_IDLENESS:
        return one_of_tied(seen, env, fleet.ties[0])
    if fleet.ties[0] < 0:
        return int(uniform(seen, env, 0) * seen.num_servers)
    return seen.records.tied[env, int(uniform(seen, env, 0) * fleet.ties[0])]


@inline
def _draw(fleet: Fleet, env: int) -> int:
    system = fleet.clocks.system
    return draw_servers(fleet.pool, fleet.drawn, system, env, system.num_servers)


@apart
def _fetch_later_samples(fleet: Fleet, env: int) -> None:
    """A job's draws follow from its key. Its servers are fetched first, and their jobs next."""
    system = fleet.clocks.system
    arrival = system.arrivals[env]
    key = arrival.random_key
    arrival.random_key = key + GOLDEN
    for draw in range(_draw(fleet, env)):
        _fetch(fleet.clocks, env, fleet.drawn[draw].server)
    arrival.random_key += GOLDEN
    for draw in range(_draw(fleet, env)):
        prefetch(system.servers, (env, fleet.drawn[draw].server))
        prefetch(system.servers, (env, fleet.drawn[draw].server + 1))  # where its record ends
    arrival.random_key = key


@inline
def _choose(fleet: Fleet, env: int) -> int:
    system = fleet.clocks.system
    if fleet.is_indexed:
        return _from_index(fleet, env)
    if system.keeps_records and fleet.way >= BY_BACKLOG:
        return _from_post(fleet, env)
    if fleet.way == BY_SAMPLE:
        if system.num_servers >= _BEYOND_CACHE:
            _fetch_later_samples(fleet, env)
        for draw in range(_draw(fleet, env)):
            fleet.catch_up(env, fleet.drawn[draw].server)
    return fleet.decide(fleet.shown, env)


@kernel
def place_job(fleet: Fleet, env: int) -> None:
    system, action = fleet.clocks.system, _choose(fleet, env)
    index = min(destination(system, env, action), system.num_servers - 1)
    fleet.catch_up(env, index)
    act(system, env, action)
    if fleet.is_indexed:
        _reindex(fleet, env, index)


@inline
def _post_if_due(fleet: Fleet, env: int, end: float) -> None:
    system = fleet.clocks.system
    due, tally = last_post(system, end), system.tallies[env]
    if due > system.records.holders[env].post:
        tally.elapsed = min(max(due * system.records.period, tally.elapsed), end)
        settle(fleet, env)
        fleet.post(env, due)
        fleet.ties[0] = 0


@kernel
def run_fleet(fleet: Fleet, env: int, jobs: int) -> int:
    """As `loop.run`, but servers lag until `settle`. It stops before the last job of an episode."""
    system = fleet.clocks.system
    tally = system.tallies[env]
    for done in range(jobs):
        if system.needs_upkeep[0] or is_last_job(system, env):
            return done
        place_job(fleet, env)
        end = tally.elapsed + system.arrivals[env].gap
        if system.keeps_records:
            _post_if_due(fleet, env, end)
        tally.elapsed = end
        load_next_job(system, env)
        if system.keeps_records:
            fleet.hand_over(env)
    return jobs
