"""Stand in for a slow function, which may have kinks and jumps, by a piecewise polynomial."""

from collections.abc import Callable
from typing import Any

import numpy as np

from qenvs.model.distributions import Array

_DEGREE = 6


def fit_piecewise(
    function: Callable[[Array], Array], edges: Array, calls: int, error: float
) -> Any:
    """A SciPy `PPoly`. Panels off by more than the relative `error` are halved while calls last."""
    from scipy.interpolate import PPoly

    points = (1 - np.cos(np.linspace(0, np.pi, _DEGREE + 1))) / 2
    to_chebyshev = np.linalg.inv(np.polynomial.chebyshev.chebvander(2 * points - 1, _DEGREE))
    starts, widths, samples = np.empty(0), np.empty(0), np.empty((0, _DEGREE + 1))
    new_starts, new_widths = edges[:-1], np.diff(edges)
    while len(new_starts):
        fresh = function((new_starts[:, None] + new_widths[:, None] * points).ravel())
        calls -= len(fresh)
        order = np.argsort(np.append(starts, new_starts))
        starts, widths = np.append(starts, new_starts)[order], np.append(widths, new_widths)[order]
        samples = np.vstack([samples, fresh.reshape(-1, _DEGREE + 1)])[order]
        size = np.maximum.accumulate(np.abs(samples).max(axis=1))
        misfit = np.abs(samples @ to_chebyshev[-2:].T).sum(axis=1)
        scale = np.maximum(starts, edges[1])
        bad = np.flatnonzero((misfit > error * size) & (widths > 1e-9 * scale))
        # Short waits matter most, and a fast-growing cost could spend every call on long ones.
        urgency = misfit[bad] / size[bad] * widths[bad] / scale[bad] ** 2
        split = bad[np.argsort(-urgency)[: max(calls, 0) // (4 * len(points))]]
        new_starts = np.append(starts[split], starts[split] + widths[split] / 2)
        new_widths = np.tile(widths[split] / 2, 2)
        starts, widths = np.delete(starts, split), np.delete(widths, split)
        samples = np.delete(samples, split, axis=0)
    coefficients = np.linalg.solve(np.vander(points), samples.T)
    powers = np.arange(_DEGREE, -1, -1)[:, None]
    return PPoly(coefficients / widths**powers, np.append(starts, edges[-1]))
