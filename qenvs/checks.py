"""Checks on plain arguments, with messages that name the field."""

import difflib
import math
import numbers
import operator
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from qenvs.errors import InputError, LimitError


def unknown(kind: str, name: object, known: Iterable[str]) -> str:
    """Say that `name` is no known `kind`, with the nearest match and the choices."""
    choices = list(known)
    nearest = difflib.get_close_matches(str(name).lower(), choices, n=1)
    hint = f" Did you mean {nearest[0]!r}?" if nearest else ""
    return f"Unknown {kind} {name!r}.{hint} Choose from: {', '.join(choices)}."


def one_of(field: str, value: Any, choices: Iterable[str]) -> str:
    """Return `value` if it is one of `choices`."""
    choices = list(choices)
    if not isinstance(value, str) or value not in choices:
        raise InputError(unknown(field, value, choices))
    return value


def whole_number(field: str, value: Any, least: int = 0, most: int | None = None) -> int:
    """Return `value` as a Python int, if it is a whole number in range."""
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    if isinstance(value, bool) or not hasattr(value, "__index__") or value < least:
        raise InputError(f"{field} must be a whole number of {least} or more, not {value!r}.")
    if most is not None and value > most:
        raise LimitError(f"{field} is {value:,}, past the limit of {most:,}. Use a smaller value.")
    return operator.index(value)


def _is_finite(value: Any) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool) and math.isfinite(value)


def positive(field: str, value: Any) -> float:
    """Return `value` as a float, if it is a finite number above 0."""
    if not (_is_finite(value) and value > 0):
        raise InputError(f"{field} must be a number above 0, not {value!r}.")
    return float(value)


def non_negative(field: str, value: Any) -> float:
    """Return `value` as a float, if it is a finite number of 0 or more."""
    if not (_is_finite(value) and value >= 0):
        raise InputError(f"{field} must be a finite number of 0 or more, not {value!r}.")
    return float(value)


def non_negative_array(field: str, values: ArrayLike) -> NDArray[np.float64]:
    """Return `values` as an array of floats, if all are finite and 0 or more."""
    try:
        array = np.asarray(values, float)
    except (TypeError, ValueError):
        array = np.array(math.nan)
    if not ((array >= 0) & (array < math.inf)).all():
        raise InputError(f"{field} must hold finite numbers of 0 or more, not {values!r:.60}.")
    return array


def number_in_name(field: str, given: Any) -> float:
    """Return a finite number that may have come as text, as in `lwl-beta:0.5`."""
    try:
        if math.isfinite(float(given)):
            return float(given)
    except (TypeError, ValueError):
        pass
    raise InputError(f"{field} must be a number, not {given!r}.")


def stored_format(found: Any, known: int | str, remedy: str = "Upgrade queue-envs.") -> int:
    """Return a file's format number, if it is the `known` one."""
    if found != known:
        raise InputError(f"format {found!r} is not {known}, which this version reads. {remedy}")
    return int(known)
