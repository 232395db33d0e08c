"""A server's jobs, kept so that the one in service is first.

They lie in a ring. FCFS and LCFS add at one end, and so do FB and Gittins, whose jobs stay in the
order of arrival. The others keep a short queue sorted by key, and let a long one become a binary
heap, which a sorted line already is.
"""

from typing import Any

import numpy as np

from qenvs.engine.layout import FB, FCFS, LCFS, PS, SEPT, SPT, SPTP, WEIGHTED, Job, Server, System
from qenvs.jit import apart, inline
from qenvs.jit.hints import rarely

_LONGEST_LINE = 32
_IN_SERVICE = -1.0  # the key of a job that may not be preempted


@inline
def ring_places(mask: Any) -> Any:
    """One more than its length: rings a power of two apart would share a few cache sets."""
    return mask + 2


@inline
def slot(server: Server, position: int) -> int:
    return server.start + ((server.head + position) & server.mask)


@inline
def job_at(system: System, server: Server, position: int) -> Job:
    return system.jobs[slot(server, position)]


@inline
def remaining(server: Server, job: Job) -> float:
    return max(job.key - server.virtual_time, 0.0) if server.discipline == PS else job.remaining


@inline
def backlog(server: Server) -> float:
    """Setup and service time left. A station's channels share the work."""
    return server.setup_left + (
        server.work / server.channels if server.channels > 1 else server.work
    )


@inline
def guessed_left(left: float, size: float, estimate: float) -> float:
    """A job's estimate less the service that it has had; negative once it overruns."""
    return left if estimate == size else estimate - (size - left)


@inline
def key_for(server: Server, left: float, size: float, holding_cost: float) -> float:
    """A job's priority: the least goes first. FCFS and LCFS do not read it."""
    if server.discipline == WEIGHTED:
        return left / holding_cost
    if server.discipline == SPTP:
        return left * size
    if server.discipline == PS:
        return server.virtual_time + left
    return left


@inline
def current_key(server: Server, job: Job, in_service: bool) -> float:
    """Keys are brought up to date only when needed, since only those in service change."""
    if not in_service or server.discipline == PS:
        return job.key
    if server.discipline == SPT or server.discipline == SEPT:
        return _IN_SERVICE
    left = guessed_left(job.remaining, job.size, job.estimate)
    return key_for(server, left, job.estimate, job.holding_cost)


@inline
def _precedes(one: Job, other: Job) -> bool:
    if one.key != other.key:
        return one.key < other.key
    return bool(np.int32(one.serial - other.serial) < 0)  # also where the serials wrap around


@inline
def _move(system: System, server: Server, source: int, target: int) -> None:
    system.jobs[slot(server, target)] = system.jobs[slot(server, source)]
    if rarely(len(system.tags) > 0):
        system.tags[slot(server, target)] = system.tags[slot(server, source)]


@inline
def open_place(system: System, server: Server, key: float, serving: int) -> int:
    """Make room for the newest job, while `serving` jobs are in service, and return its slot."""
    position = server.count
    if server.discipline == LCFS:
        server.head, position = (server.head - 1) & server.mask, 0
    elif FCFS < server.discipline < FB:
        position = _open_by_key(system, server, key, serving)
    server.count += 1
    return slot(server, position)


@apart
def _open_by_key(system: System, server: Server, key: float, serving: int) -> int:
    for position in range(serving):
        job = job_at(system, server, position)
        job.key = current_key(server, job, True)
    if server.count >= _LONGEST_LINE and server.channels == 1:
        server.is_heap = True
    position = server.count
    while position > 0:
        ahead = (position - 1) // 2 if server.is_heap else position - 1
        if job_at(system, server, ahead).key <= key:
            break
        _move(system, server, ahead, position)
        position = ahead
    return position


@inline
def remove(system: System, server: Server, position: int) -> None:
    """Take out a job that was in service."""
    server.count -= 1
    if server.is_heap:
        _sink(system, server, server.count, server.count)
        server.is_heap = server.count > 1
        return
    for later in range(position, 0, -1):
        _move(system, server, later - 1, later)
    server.head = (server.head + 1) & server.mask


@apart
def _sink(system: System, server: Server, source: int, length: int) -> None:
    """Refill the top of a heap of `length` with the job at `source`, which lies past its end."""
    sinking, hole = job_at(system, server, source), 0
    while 2 * hole + 1 < length:
        child = 2 * hole + 1
        if child + 1 < length:
            child += _precedes(job_at(system, server, child + 1), job_at(system, server, child))
        if _precedes(sinking, job_at(system, server, child)):
            break
        _move(system, server, child, hole)
        hole = child
    _move(system, server, source, hole)


@inline
def line_up(system: System, server: Server) -> None:
    """Put the jobs in the order in which they would finish. This changes no outcome."""
    if server.is_heap:
        _sort_heap(system, server)


@apart
def _sort_heap(system: System, server: Server) -> None:
    spare = server.count  # a ring is never left full
    for end in range(server.count - 1, 0, -1):
        _move(system, server, end, spare)
        _move(system, server, 0, end)
        _sink(system, server, spare, end)
    for front in range(server.count // 2):
        back = server.count - 1 - front
        _move(system, server, front, spare)
        _move(system, server, back, front)
        _move(system, server, spare, back)
    server.is_heap = False


@apart
def sort_by_key(system: System, server: Server) -> None:
    """Shell's sort, for jobs whose keys have all been changed."""
    spare, gap = server.count, server.count
    while gap > 1:
        gap = max(gap * 5 // 11, 1)
        for end in range(gap, server.count):
            _move(system, server, end, spare)
            moving, at = job_at(system, server, spare), end
            while at >= gap and _precedes(moving, job_at(system, server, at - gap)):
                _move(system, server, at - gap, at)
                at -= gap
            _move(system, server, spare, at)
    server.is_heap = False


@inline
def copy_ring(source: System, server: Server, target: System, start: int) -> None:
    for position in range(server.count):
        target.jobs[start + position] = source.jobs[slot(server, position)]
        if len(target.tags):
            target.tags[start + position] = source.tags[slot(server, position)]


@inline
def copy_server(
    source: System, server: Server, target: System, env: int, index: int, start: int
) -> Server:
    """Copy a server into another system, with its jobs in a ring at `start`; return the copy."""
    copy_ring(source, server, target, start)
    target.servers[env, index] = server
    copy = target.servers[env, index]
    copy.start, copy.head = start, 0
    return copy
