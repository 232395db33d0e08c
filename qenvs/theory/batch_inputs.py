"""Checks on the plain numbers that the queueing formulas take."""

import math
import numbers
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from qenvs.errors import InputError
from qenvs.model.distributions import Array


def non_negative(field: str, value: Any) -> float:
    """Return `value` as a float, if it is a finite number of 0 or more."""
    is_number = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if not (is_number and 0 <= value < math.inf):
        raise InputError(f"{field} must be a finite number of 0 or more, not {value!r}.")
    return float(value)


def non_negative_array(field: str, values: ArrayLike) -> Array:
    """Return `values` as an array of floats, if all are finite and 0 or more."""
    try:
        array = np.asarray(values, float)
    except (TypeError, ValueError):
        array = np.array(math.nan)
    if not ((array >= 0) & (array < math.inf)).all():
        raise InputError(f"{field} must hold finite numbers of 0 or more, not {values!r:.60}.")
    return array
