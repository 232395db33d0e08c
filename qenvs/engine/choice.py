"""What every policy's kernel needs: open servers, the least of a score, random numbers, order."""

import math
from typing import Any

import numpy as np

from qenvs.engine.layout import NOWHERE, OFF, System
from qenvs.engine.power import mean_setup
from qenvs.engine.queues import backlog
from qenvs.engine.step import GOLDEN, destination, is_eligible, is_full
from qenvs.jit import Array, apart, inline
from qenvs.jit.hints import rarely

#: Past the random numbers that a policy draws for itself.
_FIRST_LOT = 2**31


@inline
def is_open(system: System, env: int, index: int) -> bool:
    """Whether a server may take the arriving job, and has a place for it."""
    if not system.is_restricted:
        return True
    if len(system.pools) and not system.in_rotation[env, index]:
        return False
    return is_eligible(system, env, index) and not is_full(system, env, index)


@inline
def or_anywhere(system: System, env: int, choice: int) -> int:
    """With no server open the job is lost, at any server that is eligible."""
    return choice if choice != NOWHERE else destination(system, env, 0)


@inline
def lose_or(system: System, env: int, choice: int) -> int:
    """An action that loses the job, by refusal or at a full server; `choice` if there is none."""
    if system.allows_refusal:
        return system.num_servers
    for index in range(system.num_servers):
        if is_eligible(system, env, index) and is_full(system, env, index):
            return index
    return choice


@inline
def least(score: Any, data: Any, system: System, env: int) -> int:
    """The open server with the least `score(data, system, env, index)`.

    A tie goes to the faster server, then to the lower index, or as `wins_tie` says.
    """
    best, lowest = NOWHERE, math.inf
    for rank in range(system.num_servers):
        index = system.by_speed[rank]
        if is_open(system, env, index):
            value = score(data, system, env, index)
            is_better = (value < lowest) | (best == NOWHERE)
            if rarely(system.is_seen) and value == lowest and not is_better:
                is_better = wins_tie(system, env, index, best)
            best, lowest = (index if is_better else best), (value if is_better else lowest)
    return or_anywhere(system, env, best)


@inline
def delay_before_service(system: System, env: int, index: int) -> float:
    """The setup that a job sent here now would sit through; its mean, if it has yet to start."""
    server = system.servers[env, index]
    return mean_setup(system, server, index) if server.power == OFF else server.setup_left


@inline
def _scramble(bits: Any) -> Any:
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))


@inline
def uniform(system: System, env: int, draw: int) -> float:
    """The policy's `draw`-th random number in [0, 1) for this job, by SplitMix64.

    It depends on the env's seed and the job alone, so asking twice gives the same action.
    """
    bits = _scramble(_scramble(system.arrivals[env].random_key) + np.uint64(draw) * GOLDEN)
    return np.int64(bits >> np.uint64(11)) * 2.0**-53


@inline
def batch_uniform(system: System, env: int) -> float:
    """A random number in [0, 1) that all the jobs of a batch share: it is keyed by the last."""
    arrival = system.arrivals[env]
    bits = _scramble(_scramble(arrival.random_key + np.uint64(arrival.batch_left) * GOLDEN))
    return np.int64(bits >> np.uint64(11)) * 2.0**-53


@inline
def _lot(system: System, env: int, index: int) -> float:
    """A server's place among those that it ties with."""
    return uniform(system, env, _FIRST_LOT + index) if rarely(system.is_seen) else float(index)


@apart
def wins_tie(system: System, env: int, index: int, other: int) -> bool:
    """Under limited information like servers draw lots, or all would choose the first."""
    speeds, specs = system.speeds[system.arrivals[env].job_class], system.specs
    is_like = speeds[index] == speeds[other] and specs[index].idle_limit == specs[other].idle_limit
    return system.is_seen and is_like and _lot(system, env, index) < _lot(system, env, other)


@inline
def _sort_key(system: System, env: int, index: int, by_count: bool) -> tuple[Any, ...]:
    server = system.servers[env, index]
    amount = np.float64(server.count) if by_count else backlog(server)
    return system.specs[index].twin, amount, -server.power, _lot(system, env, index)


@inline
def sort_twins(system: System, env: int, lineup: Array, by_count: bool) -> None:
    """Sort a permutation of the servers by kind, and like ones by backlog or count, on before off.

    It is nearly sorted from the last job, which suits insertion sort.
    """
    for end in range(1, system.num_servers):
        moving, place = lineup[end], end
        key = _sort_key(system, env, moving, by_count)
        while place > 0 and key < _sort_key(system, env, lineup[place - 1], by_count):
            lineup[place] = lineup[place - 1]
            place -= 1
        lineup[place] = moving
