"""A value function of the backlog, in a form that compiled policies can evaluate."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from qenvs.model.distributions import Array

#: With each node this much beyond the last, a chord misses u² by 1e-6 and u⁴ by 6e-6 of itself.
_NODE_GROWTH = 0.002
_THINNING_ERROR = 3e-6


class ValueCurve(NamedTuple):
    """v(u): a polynomial, plus a broken line that goes on past its last node with `slope`."""

    coefficients: Array  #: constant first, at most 10
    nodes: Array  #: ascending from 0, at least two
    values: Array  #: of the broken line at the nodes, starting with 0
    slope: float

    def __call__(self, backlog: ArrayLike) -> Array:
        u = np.asarray(backlog, float)
        return np.polynomial.polynomial.polyval(u, self.coefficients) + self.broken_line(u)

    def broken_line(self, backlog: Array) -> Array:
        beyond = np.maximum(backlog - self.nodes[-1], 0)
        return np.interp(backlog, self.nodes, self.values) + self.slope * beyond


def polynomial_curve(coefficients: Array) -> ValueCurve:
    return ValueCurve(coefficients, np.array([0.0, 1.0]), np.zeros(2), 0.0)


def tabulated_curve(nodes: Array, values: Array, slope: float) -> ValueCurve:
    return ValueCurve(np.zeros(1), nodes, values, float(slope))


def growing_nodes(first: float, last: float) -> Array:
    """0, then nodes in geometric progression, close enough for linear interpolation."""
    count = 2 + int((np.log(last) - np.log(first)) / _NODE_GROWTH)
    return np.append(0.0, np.geomspace(first, last, count))


def weighted_sum(terms: Iterable[tuple[float, ValueCurve]]) -> ValueCurve:
    """One curve for Σ weight · curve, without the nodes that it does not need."""
    terms = [(1.0, polynomial_curve(np.zeros(1))), *terms]
    nodes = np.unique(np.concatenate([curve.nodes for _, curve in terms]))
    coefficients = np.zeros(max(len(curve.coefficients) for _, curve in terms))
    values, slope = np.zeros_like(nodes), 0.0
    for weight, curve in terms:
        coefficients[: len(curve.coefficients)] += weight * curve.coefficients
        values += weight * curve.broken_line(nodes)
        slope += weight * curve.slope
    kept = _needed_nodes(nodes, values)
    return ValueCurve(coefficients, nodes[kept], values[kept], slope)


def _needed_nodes(nodes: Array, values: Array) -> Array:
    """Halve every stretch whose chord strays too far, until none does."""
    # A value function may cross 0, so the error is measured against its largest size so far.
    allowed = _THINNING_ERROR * np.maximum.accumulate(np.abs(values))
    kept = np.array([0, len(nodes) - 1])
    while True:
        strays = np.abs(np.interp(nodes, nodes[kept], values[kept]) - values) > allowed
        if not strays.any():
            return kept
        ends = np.unique(np.searchsorted(kept, np.flatnonzero(strays)))
        kept = np.union1d(kept, (kept[ends - 1] + kept[ends]) // 2)
