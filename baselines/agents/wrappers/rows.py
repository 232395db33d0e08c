"""Observations and actions of any space, as the rows of a batch."""

import sys
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from qenvs.baselines.agents.callables import is_from
from qenvs.jit import Array


def _combined(combine: Callable[..., Any], items: Sequence[Any]) -> Any:
    first = items[0]
    if isinstance(first, dict):
        return {key: _combined(combine, [item[key] for item in items]) for key in first}
    if isinstance(first, tuple):
        return tuple(_combined(combine, parts) for parts in zip(*items, strict=True))
    return combine(items)


def _stack(items: Sequence[Any]) -> Any:
    is_tensor = not isinstance(items[0], np.ndarray) and is_from("torch", items[0])
    return sys.modules["torch"].stack(list(items)) if is_tensor else np.array(items)


def stacked(items: Sequence[Any]) -> Any:
    return _combined(_stack, items)


def repeated(item: Any, count: int) -> Any:
    return _combined(lambda one: _stack(one)[np.zeros(count, np.int64)], [item])


def row(batch: Any, index: int) -> Any:
    return _combined(lambda one: one[0][index], [batch])


def numbers_in(item: Any) -> Array:
    """All its numbers in one flat array; none of what is not a number."""
    if isinstance(item, dict | tuple):
        parts = item.values() if isinstance(item, dict) else item
        return np.concatenate([np.zeros(0), *map(numbers_in, parts)])
    try:
        return np.asarray(item).astype(float).ravel()
    except (TypeError, ValueError, RuntimeError):
        return np.zeros(0)
