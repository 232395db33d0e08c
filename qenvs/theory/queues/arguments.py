"""What the theory's classes take besides plain numbers: other names, and arrays."""

from collections.abc import Callable
from typing import Any

import numpy as np

from qenvs.checks import non_negative_array
from qenvs.model.distributions import Array


def law_or_sample(given: Any) -> Any:
    """A NumPy array is a sample, whose values are equally likely."""
    if not isinstance(given, np.ndarray):
        return given
    return {"law": "empirical", "values": given.tolist()} if given.ndim else given.item()


def is_several(given: Any) -> bool:
    return isinstance(given, np.ndarray | list | tuple | range)


def for_each(field: str, given: Any, price: Callable[[float], Any], *each: int) -> Array:
    """The price of every number in an array. `each` is the shape of one price."""
    numbers = non_negative_array(field, given)
    prices = [price(number) for number in numbers.ravel().tolist()]
    return np.array(prices, float).reshape(numbers.shape + each)
