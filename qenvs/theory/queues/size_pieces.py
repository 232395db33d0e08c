"""Means over a stream's service times, as sums on a grid that has a node at every atom."""

from functools import cached_property

import numpy as np

from qenvs.model.distributions import Array
from qenvs.theory.queues.streams import Stream

_ACCURACY = 1e-4


class SizePieces:
    """Pieces that alternate: an open cell, then the node that closes it."""

    def __init__(self, stream: Stream, nodes: Array) -> None:
        self._stream = stream
        inner = np.column_stack([np.nextafter(nodes[1:], 0), nodes[1:]]).ravel()
        self.edges = np.concatenate([[0.0], inner, [np.inf]])
        self.bounds = self.edges[:-1], self.edges[1:]

    @cached_property
    def has_jobs(self) -> Array:
        """Far out in a heavy tail, a piece's probability rounds to 0 while its work does not."""
        mass, work = (self._stream.work(power, *self.bounds) for power in (0, 1))
        load = self._stream.load
        matters = work[mass == 0].sum() > _ACCURACY * load * (1 - load)
        return (mass > 0) | ((work > 0) & matters)

    @cached_property
    def means(self) -> Array:
        """The mean service time in each piece that has jobs, which stands for them all."""
        mass, work = (self._stream.work(power, *self.bounds)[self.has_jobs] for power in (0, 1))
        mean = np.divide(work, mass, out=np.zeros_like(work), where=mass > 0)
        x = np.clip(mean, *(edge[self.has_jobs] for edge in self.bounds))
        return np.maximum(x, np.finfo(float).tiny ** 0.25)

    def cost_rate(self, response: Array) -> float:
        """λE[b(X) T(X)], from T at `means`. On each piece, b(x) x is exact."""
        return float(self._stream.cost(1, *self.bounds)[self.has_jobs] @ (response / self.means))
