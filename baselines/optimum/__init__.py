"""The numerical optimum. Its solver is imported only when something asks for it."""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from qenvs.baselines.optimum.solution import Solution, solve

__all__ = ["Solution", "solve"]


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from qenvs.baselines.optimum import solution

    return getattr(solution, name)
