"""The integrals behind SPT, SRPT and SPTP, on a grid that has a node at every atom.

With ρ⁻(x) = λE[X; X < x], ρ⁺(x) = λE[X; X ≤ x] and D = (1 − ρ⁻)(1 − ρ⁺), the columns are

    STRETCH   1 / (1 − ρ⁻(s))
    OWN_TIME  ∫ STRETCH d(key), the time in service of a job, times its size under SPTP
    BELOW     λE[X^(2p) b(X) / D(X); X < s]
    ABOVE     λE[b(X) / D(X); X ≥ s]

as functions of a job's key s^p, where p is 2 for SPTP and 1 otherwise.
"""

import math

import numpy as np

from qenvs.model.distributions import Array, Distribution
from qenvs.theory.basics.lookup import LookupBuilder, through
from qenvs.theory.queues.size_pieces import SizePieces
from qenvs.theory.queues.streams import Stream

STRETCH, OWN_TIME, BELOW, ABOVE = range(4)

_NODES_PER_DOUBLING = 128
_MOST_NODES = 12_000


def size_grid(law: Distribution) -> Array:
    """0, every atom, and for a density logarithmic nodes over all that matters of it."""
    if law.is_discrete:
        return np.append(0.0, law.atoms()[0])
    mean = law.moment()
    even = law.quantile(np.linspace(1e-9, 1 - 1e-9, 201))
    low, high = max(even[0], 1e-12 * mean), min(float(law.quantile(1 - 1e-10, 1)), 1e15 * mean)
    count = min(math.ceil(_NODES_PER_DOUBLING * math.log2(high / low)) + 2, _MOST_NODES)
    nodes = np.concatenate([[0.0], np.geomspace(low, high, count), even[even > low]])
    distinct = np.unique(nodes.astype(np.float32).astype(float))  # no sliver cells
    return np.union1d(distinct, law.atoms()[0])


class PriorityTables:
    """The columns at each node, and the mean response times that follow from them."""

    def __init__(self, stream: Stream, discipline: str) -> None:
        self._stream, self._discipline = stream, discipline
        self._power = 2 if discipline == "sptp" else 1
        self._nodes = nodes = size_grid(stream.time)
        self._pieces = SizePieces(stream, nodes)
        self._stretch = 1 / (1 - stream.work(1, high=self._pieces.edges))
        self._over_d = self._stretch[:-1] * self._stretch[1:]
        keys, ends = nodes**self._power, self._stretch[:-2]
        mean_stretch = (ends[0::2] + ends[1::2]) / 2
        self._own_time = np.append(0.0, np.cumsum(mean_stretch * np.diff(keys)))

    def _weighted(self, power: float) -> Array:
        return self._stream.cost(power, *self._pieces.bounds) * self._over_d

    @property
    def whole(self) -> float:
        """ABOVE at 0, which is infinite if E[B] is."""
        return float(self._weighted(0).sum())

    def add_to(self, builder: LookupBuilder) -> int:
        keys = self._nodes**self._power
        below = np.append(0.0, np.cumsum(self._weighted(2 * self._power)[:-1]))
        above = np.cumsum(self._weighted(0)[::-1])[::-1]
        if not np.isfinite(above[0]):
            above[0] = above[1]  # the first cell is too small to matter
        at_nodes = {STRETCH: self._stretch[:-1], BELOW: below, ABOVE: above}
        columns = {name: through(keys, f[0::2], f[1::2]) for name, f in at_nodes.items()}
        columns[OWN_TIME] = through(keys, self._own_time, self._own_time[1:], self._stretch[-1])
        return builder.add(keys, columns)

    def holding_cost_rate(self) -> float:
        """λE[b(X) T(X)], where T(x) is the mean response time of a job of size x."""
        stream = self._stream
        if self._discipline == "spt":
            return float(stream.cost(1) + (self.whole and stream.work(2) * self.whole / 2))
        pieces = self._pieces
        return pieces.cost_rate(self._preemptive(pieces.means, self._over_d[pieces.has_jobs]))

    def response_time(self, x: Array) -> Array:
        """T(x), for any x."""
        stream = self._stream
        over_d = 1 / (1 - stream.work(1, high=np.nextafter(x, 0))) / (1 - stream.work(1, high=x))
        if self._discipline == "spt":
            return x + stream.work(2) * over_d / 2
        return self._preemptive(x, over_d)

    def _preemptive(self, x: Array, over_d: Array) -> Array:
        """T(x) under SRPT or SPTP, given 1 / D(x)."""
        keys, last = x**self._power, self._nodes[-1] ** self._power
        own = np.interp(keys, self._nodes**self._power, self._own_time)
        own = (own + np.maximum(keys - last, 0) * self._stretch[-1]) / x ** (self._power - 1)
        ahead = self._stream.work(2, high=x) + x * x * self._longer_jobs(x)
        return own + ahead * over_d / 2

    def _longer_jobs(self, x: Array) -> Array:
        """λE[(the part of a longer job that outranks size x)² / x²]."""
        rate = self._stream.work(0, low=x)
        return np.minimum(x * x * self._stream.work(-2, low=x), rate) if self._power == 2 else rate
