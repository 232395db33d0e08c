"""What each dispatcher knows of its own jobs: noting it, and reading it.

The readers answer for the dispatcher that holds the arriving job. In a true system, which is what
an oracle is given, they answer as for a lone dispatcher that sees everything.
"""

import math

from qenvs.engine.layout import NOWHERE, Link, System
from qenvs.jit import apart, inline


@inline
def dispatcher_of(system: System, env: int) -> int:
    return system.records.holders[env].dispatcher if system.is_seen else 0


@inline
def turn(system: System, env: int) -> int:
    """How many jobs it has held before, in this episode."""
    return system.records.holders[env].turn if system.is_seen else system.arrivals[env].serial


@inline
def report_age(system: System, env: int) -> float:
    return system.records.holders[env].age if system.is_seen else 0.0


@inline
def expected_size(system: System, env: int) -> float:
    """The mean size of the jobs that have the arriving one's estimate."""
    return system.records.holders[env].expected if system.is_seen else system.arrivals[env].size


@inline
def expected_work(system: System, env: int, index: int) -> float:
    """A server's work as it was posted, with each estimate corrected likewise."""
    if system.is_seen and system.feed.expected.shape[1]:
        return system.records.gauges[env, index].expected_work
    return system.servers[env, index].work


@inline
def _link(system: System, env: int, index: int) -> Link:
    return system.records.links[env, system.records.holders[env].dispatcher, index]


@inline
def outstanding(system: System, env: int, index: int) -> tuple[int, float]:
    """Its jobs at a server, and the sum of their whole estimates."""
    if not system.is_seen:
        return system.servers[env, index].count, system.servers[env, index].work
    return _link(system, env, index).outstanding, _link(system, env, index).outstanding_work


@inline
def sent_since_post(system: System, env: int, index: int) -> tuple[int, float, float]:
    """The jobs that a server's post lacks, their estimated work, and that work corrected."""
    if not system.is_seen or _link(system, env, index).post != system.records.holders[env].post:
        return 0, 0.0, 0.0
    link = _link(system, env, index)
    return link.sent, link.sent_work, link.sent_expected


@inline
def latency(system: System, env: int, index: int) -> float:
    if not len(system.records.links):
        return system.records.first_latencies[index]
    return _link(system, env, index).latency


@apart
def note_job(
    system: System, env: int, index: int, place: int, dispatcher: int, expected: float
) -> None:
    """A job has just joined a server, at this place in the pool."""
    job, tag, gauge = system.jobs[place], system.tags[place], system.records.gauges[env, index]
    server = system.servers[env, index]
    tag.dispatcher, tag.expected = dispatcher, expected
    gauge.began = system.tallies[env].elapsed - server.clock
    gauge.bias = (gauge.bias if server.count > 1 else 0.0) + job.estimate - job.size


@apart
def note_send(system: System, env: int, index: int, place: int) -> None:
    """Likewise for the arriving job, which its dispatcher now counts as its own."""
    holder, link, job = system.records.holders[env], _link(system, env, index), system.jobs[place]
    expected = job.estimate * (holder.expected / holder.estimate)
    note_job(system, env, index, place, holder.dispatcher, expected)
    link.outstanding += 1
    link.outstanding_work += job.estimate
    if link.post != holder.post:
        link.post, link.sent, link.sent_work, link.sent_expected = holder.post, 0, 0.0, 0.0
    link.sent += 1
    link.sent_work += job.estimate
    link.sent_expected += expected


@apart
def note_end(system: System, env: int, index: int, place: int) -> None:
    """The job at this place in the pool is leaving, and its dispatcher is told."""
    job, gauge, records = system.jobs[place], system.records.gauges[env, index], system.records
    gauge.bias -= job.estimate - job.size
    if system.tags[place].dispatcher == NOWHERE:
        return
    link = records.links[env, system.tags[place].dispatcher, index]
    link.outstanding -= 1
    link.outstanding_work = link.outstanding_work - job.estimate if link.outstanding else 0.0
    clock = system.servers[env, index].clock
    now, response = gauge.began + clock, clock - job.arrived
    kept = math.exp(min(link.heard - now, 0.0) / records.latency_memory)
    link.latency, link.heard = max(response, kept * link.latency + (1 - kept) * response), now
