"""The states of several servers, and sparse matrices over them."""

import math
from collections.abc import Sequence

import numpy as np
from scipy import sparse

from qenvs.jit import Array


class States:
    """A product of one axis per server. Of states that differ by swapping twins, one is kept."""

    def __init__(self, shape: tuple[int, ...], twins: Array) -> None:
        self.shape, self.count = shape, math.prod(shape)
        places = np.indices(shape, np.int32).reshape(len(shape), -1)
        for kind in np.unique(twins):
            places[twins == kind] = np.sort(places[twins == kind], axis=0)
        #: Each kept state's flat index; and for each state, which kept one stands in for it.
        self.kept, self.stand_ins = np.unique(
            np.ravel_multi_index(tuple(places), shape), return_inverse=True
        )
        self.places = places[:, self.kept].astype(np.int64)  #: [server, kept state]
        self._strides = [math.prod(shape[axis + 1 :]) for axis in range(len(shape))]

    def moved(self, axis: int, places: Array | int) -> Array:
        """[kept state]: the flat index of the state that has one server at another place."""
        return self.kept + (places - self.places[axis]) * self._strides[axis]

    def lines(self, axis: int) -> Array:
        """[kept state, place]: the flat indices of the states along one axis through each."""
        return self.moved(axis, np.arange(self.shape[axis])[:, None]).T.copy()

    def flow(self, targets: Array, rates: Array) -> sparse.csr_array:
        """[kept state, state]: one rate from each kept state, to its target."""
        rows = np.flatnonzero(rates)
        return sparse.csr_array((rates[rows], (rows, targets[rows])), (len(rates), self.count))

    def flows(self, lines: Array, rates: Array) -> sparse.csr_array:
        """[kept state, state]: rates from each kept state to all those on its line."""
        is_used = rates != 0
        starts = np.append(0, np.cumsum(is_used.sum(axis=1)))
        return sparse.csr_array((rates[is_used], lines[is_used], starts), (len(rates), self.count))

    def total(self, per_place: Sequence[Array]) -> Array:
        """[kept state]: the sum over servers of something given for each place of each axis."""
        return np.sum([own[at] for own, at in zip(per_place, self.places, strict=True)], axis=0)
