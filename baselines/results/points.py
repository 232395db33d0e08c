"""A point of a sweep's grid, and how it is written."""

from collections.abc import Mapping
from typing import Any

Point = dict[str, Any]


def shown(value: Any) -> str:
    if isinstance(value, Mapping):
        return " ".join(shown(v) if k == "law" else f"{k}={shown(v)}" for k, v in value.items())
    return f"{value:.10g}" if isinstance(value, float) else str(value)


def describe(point: Mapping[str, Any]) -> str:
    return ", ".join(f"{path} = {shown(value)}" for path, value in point.items())
