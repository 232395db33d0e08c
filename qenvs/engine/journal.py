"""Noting what happens to each job and each server, in a run that keeps a journal.

Nothing here decides anything: the dynamics call it, and never read what it writes.
"""

import math

from qenvs.engine.layout import BUSY, FB, PS, TIE, Job, Server, System
from qenvs.engine.queues import backlog, job_at
from qenvs.jit import apart, inline

#: A few steps of a float, relative to its value. A log's gaps carry this much of its times.
_ROUNDING = 2.0**-50


@inline
def _is_listed(system: System, serial: int) -> bool:
    return 0 <= serial < len(system.journal.jobs)


@apart
def note_arrival(system: System, env: int) -> None:
    arrival = system.arrivals[env]
    if _is_listed(system, arrival.serial):
        entry = system.journal.jobs[arrival.serial]
        entry.arrival, entry.size = system.tallies[env].elapsed, arrival.size
        entry.job_class = arrival.job_class
        if system.keeps_records:
            holder = system.records.holders[env]
            entry.estimate, entry.dispatcher = holder.estimate, holder.dispatcher


@apart
def note_interval(
    system: System, env: int, index: int, state: int, serving: int, pace: float, span: float
) -> None:
    """A server is about to spend `span` in one state, with its backlog falling at `pace`."""
    server, track = system.servers[env, index], system.journal.tracks[index]
    if track.step_began != system.tallies[env].elapsed:
        track.step_began, track.passed = system.tallies[env].elapsed, 0.0
    now = track.step_began + track.passed
    track.passed += span
    if state == BUSY and track.power != BUSY:
        track.busy_since = now
    stays_on = server.idle_limit == math.inf
    if state != track.power or server.count != track.count or stays_on != track.stays_on:
        track.power, track.count, track.stays_on = state, server.count, stays_on
        _begin_stretch(system, server, index, now, serving, pace)
    # A job that is preempted the moment that its turn comes has not been served.
    if server.discipline != PS and span > TIE * server.clock + _ROUNDING * now:
        for position in range(server.count if serving and server.discipline >= FB else serving):
            job = job_at(system, server, position)
            serial = job.serial if server.discipline < FB or job.remaining < job.size else -1
            if _is_listed(system, serial) and math.isnan(system.journal.jobs[serial].start):
                system.journal.jobs[serial].start = now


@inline
def _begin_stretch(
    system: System, server: Server, index: int, now: float, serving: int, pace: float
) -> None:
    journal = system.journal
    if journal.used[0] == len(journal.stretches):
        raise RuntimeError("The run holds more jobs than its journal was made for.")
    stretch = journal.stretches[journal.used[0]]
    stretch.start, stretch.backlog, stretch.pace = now, backlog(server), pace
    stretch.server, stretch.count, stretch.serving = index, server.count, serving
    stretch.power, stretch.stays_on = journal.tracks[index].power, journal.tracks[index].stays_on
    journal.used[0] += 1
    if journal.used[0] >= journal.page:
        system.needs_upkeep[0] = True


@apart
def note_departure(system: System, index: int, server: Server, job: Job, response: float) -> None:
    if not _is_listed(system, job.serial):
        return
    entry, track = system.journal.jobs[job.serial], system.journal.tracks[index]
    entry.server, entry.response = index, response
    if system.server_sizes.shape[1]:
        entry.size = job.size * system.speeds[job.job_class, index]
    entry.departure = track.step_began + track.passed
    if server.discipline == PS:  # which serves all that are present, once any setup is over
        entry.start = max(entry.arrival, track.busy_since)
    elif math.isnan(entry.start):  # its whole service was within rounding
        entry.start = max(entry.arrival, entry.departure - job.size)
