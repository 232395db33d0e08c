"""Backlog nodes that lie ever further apart, and how a value is read between them.

Values grow like the square of a backlog. On such nodes a straight line would add a drift as
large as the spare capacity, so every reading here is exact for a square.
"""

import math
from typing import Any

import numpy as np

from qenvs.jit import Array, Floats, FloatTable, Struct, inline

STENCIL = 4


class Grid(Struct):
    """Node i is at unit × (exp(i × step) − 1): even near 0, and geometric far from it."""

    unit: float
    step: float
    nodes: Floats
    scales: FloatTable  #: [first node, place in the stencil]: the constants of Lagrange's weights


def make_grid(unit: float, top: float, points: int) -> Grid:
    step = math.log1p(top / unit) / (points - 1)
    nodes = unit * np.expm1(step * np.arange(points))
    stencils = np.lib.stride_tricks.sliding_window_view(nodes, STENCIL)
    gaps = stencils[:, :, None] - stencils[:, None, :] + np.eye(STENCIL)
    return Grid(unit=unit, step=step, nodes=nodes, scales=1 / gaps.prod(axis=2))


@inline
def cubic_weights(grid: Grid, first: Any, backlog: Any) -> tuple[Any, Any, Any, Any]:
    """Of the four nodes from `first` on, for one backlog or for an array of them."""
    nodes, scales = grid.nodes, grid.scales
    a, b = backlog - nodes[first], backlog - nodes[first + 1]
    c, d = backlog - nodes[first + 2], backlog - nodes[first + 3]
    return (
        b * c * d * scales[first, 0],
        a * c * d * scales[first, 1],
        a * b * d * scales[first, 2],
        a * b * c * scales[first, 3],
    )


def cubic_reading(grid: Grid, backlogs: Array) -> Array:
    """[…, node]: the weights that read a value at each backlog, or at the last node if past it."""
    inside, cells = _located(grid, backlogs)
    first = np.clip(cells - 1, 0, len(grid.nodes) - STENCIL)
    return _spread(grid, first, *cubic_weights(grid, first, inside))


def curved_reading(grid: Grid, backlogs: Array) -> tuple[Array, Array]:
    """The weights […, node] of a straight line, and those of the `sags` to take off it."""
    inside, cells = _located(grid, backlogs)
    share = (inside - grid.nodes[cells]) / np.diff(grid.nodes)[cells]
    return _spread(grid, cells, 1 - share, share), _spread(grid, cells, share * (1 - share))


def sags(grid: Grid, values: Array) -> Array:
    """[…, cell]: at a share t of its cell, a value lies sag × t(1 − t) below the straight line.

    The curvature is the harmonic mean of those at the cell's ends, and 0 if their signs differ
    (van Leer's limiter). A cubic would overshoot at a kink, and the minimum over actions would
    feed on the overshoot until the iteration diverged.
    """
    nodes, widths = grid.nodes, np.diff(grid.nodes)
    bends = np.diff(np.diff(values) / widths) / (nodes[2:] - nodes[:-2])
    left = np.concatenate([bends[..., :1], bends], axis=-1)
    right = np.concatenate([bends, bends[..., -1:]], axis=-1)
    agree = np.sign(left) * np.sign(right) > 0
    return 2 * widths**2 * left * np.divide(right, left + right, np.zeros(left.shape), where=agree)


def _located(grid: Grid, backlogs: Array) -> tuple[Array, Array]:
    inside = np.minimum(backlogs, grid.nodes[-1])
    return inside, np.searchsorted(grid.nodes[1:-1], inside, side="right")


def _spread(grid: Grid, first: Array, *weights: Array) -> Array:
    spread = np.zeros((*first.shape, len(grid.nodes)))
    places = first[..., None] + np.arange(len(weights))
    np.put_along_axis(spread, places, np.stack(weights, axis=-1), axis=-1)
    return spread
