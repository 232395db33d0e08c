"""Agents that size a pool. Their networks give a change in size, so one serves many farms."""

import math
from dataclasses import dataclass, field

import numpy as np

from qenvs.baselines.agents.layers import Singles, SingleTable, Stack, build_stack, forward
from qenvs.baselines.agents.saved import Network, Weights
from qenvs.baselines.agents.scorers import squashed
from qenvs.engine.layout import Decide, System
from qenvs.engine.policy import Policy
from qenvs.envs import pool_view as shown
from qenvs.envs.pool_view import PoolObserver, observe_pool
from qenvs.envs.view import Interface
from qenvs.jit import Array, Callback, Struct, inline, kernel

INPUTS = 12
#: A `pool` network's outputs: the change that it scores highest, how fast its scores fall off from
#: there, and their level. Only training reads the last two.
CHANGE, WIDTH, LEVEL = range(3)
#: A `guided` network's: the least and the most that it keeps, beyond what its start would.
LEAST, MOST = range(2)


def pool_network(kind: str, hidden: tuple[int, ...]) -> Network:
    if kind == "guided":  # it is also told what its start would do
        return Network(kind="guided", hidden=hidden, inputs=INPUTS + 1, outputs=2)
    return Network(kind="pool", hidden=hidden, inputs=INPUTS, outputs=3)


def change_unit(servers: int) -> float:
    """What matters to a farm of n servers is of the order of √n of them."""
    return math.sqrt(servers) / 2


def input_mixture(servers: int) -> Array:
    """[input, entry], with a last column of constants: mostly, how far the pool is from enough."""
    entries = np.eye(len(shown.NAMES) + 1)
    pool, ready, one = entries[shown.POOL], entries[shown.READY], entries[-1]
    surpluses = [
        entries[shown.IN_SETUP],
        entries[shown.JOBS] - ready,
        entries[shown.BACKLOG] - ready,
    ]
    surpluses += [load - pool for load in entries[shown.LOADS : shown.LOADS + 3]]
    busy = [4 * own - 3 * one for own in entries[shown.UTILISATIONS : shown.UTILISATIONS + 3]]
    others = [2 * pool - one, entries[shown.SINE], entries[shown.COSINE]]
    rows = [*(np.array(surpluses) * math.sqrt(servers)), *busy, *others]
    return np.array(rows, np.float32)


class Sizer(Struct):
    observer: PoolObserver
    observation: Singles  #: scratch, with a 1 after it
    mixture: SingleTable
    unit: float
    start: Decide  #: only a guided agent has one,
    embed: Stack  #: and an embedding
    head: Stack


@inline
def _look(data: Sizer, system: System, env: int, out: Singles) -> None:
    observe_pool(data.observer, system, env, data.observation)
    for row in range(INPUTS):
        total = np.float32(0)
        for entry in range(len(data.observation)):
            total += data.mixture[row, entry] * data.observation[entry]
        out[row] = squashed(total)


@inline
def _action(system: System, size: float) -> int:
    return int(min(max(size, 1.0), system.num_servers) + 0.5) - 1


@kernel
def change_size(data: Sizer, system: System, env: int) -> int:
    head = data.head
    _look(data, system, env, head.signals)
    forward(head)
    return _action(system, system.pools[env].size + data.unit * head.signals[head.output + CHANGE])


@kernel
def size_guided(data: Sizer, system: System, env: int) -> int:
    """A band around the start's size, inside which the pool is left alone."""
    embed, head, size = data.embed, data.head, system.pools[env].size
    start = data.start(system, env) + 1
    _look(data, system, env, embed.signals)
    embed.signals[INPUTS] = squashed(np.float32((start - size) / data.unit))
    forward(embed)
    for at in range(INPUTS + 1):
        head.signals[at] = embed.signals[at]
    for at in range(embed.width):
        head.signals[INPUTS + 1 + at] = embed.signals[embed.output + at]
    forward(head)
    least = start + data.unit * head.signals[head.output + LEAST]
    most = start + data.unit * head.signals[head.output + MOST]
    return _action(system, max(least, min(size, most)))


@dataclass(frozen=True, eq=False, kw_only=True)
class SizingPolicy(Policy):
    interface: Interface = field(repr=False)
    weights: Weights = field(repr=False)
    start: Policy | None = field(repr=False)

    def bind(self, system: System) -> Callback:
        head = build_stack(self.weights, "head")
        data = Sizer(
            observer=self.interface.observer(system),
            observation=np.ones(len(shown.NAMES) + 1, np.float32),
            mixture=input_mixture(system.num_servers),
            unit=change_unit(system.num_servers),
            start=self.start and self.start.bind(system),
            embed=build_stack(self.weights, "embed") if self.start else head,
            head=head,
        )
        return Callback(size_guided if self.start else change_size, data)
