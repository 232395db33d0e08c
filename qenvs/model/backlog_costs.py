"""A cost per unit time that is any increasing function of a server's backlog."""

import hashlib
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cached_property
from typing import Annotated, Any, Self

import numpy as np
from pydantic import BeforeValidator, Field, InstanceOf, field_serializer, model_validator

from qenvs.errors import InputError
from qenvs.model.distributions import Array
from qenvs.model.piecewise import fit_piecewise
from qenvs.spec import NonNegative, Spec, Table

_REACH = 1e12  # the largest backlog in a table, in mean service times
_HIGHEST = 1e100  # a table ends before the cost passes this
_CALLS = 100_000
_ERROR = 1e-9


class BacklogCost(Spec):
    """c(u), from one of `points` and `function`. It is 0 at an empty server, and never falls."""

    #: (backlog, cost), joined by lines from (0, 0). Two at one backlog make a jump.
    points: (
        Annotated[tuple[tuple[NonNegative, NonNegative], ...], Field(min_length=1, max_length=1000)]
        | None
    ) = None
    #: Any Python function of the backlog.
    function: Any = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if (self.points is None) == (self.function is None) or not (
            self.points or callable(self.function)
        ):
            raise InputError(
                "must be a list of [backlog, cost] points, or a Python function of the backlog. "
                "A file cannot hold a function: add it from Python."
            )
        if self.points and (np.diff(self.points, axis=0) < 0).any():
            raise InputError("neither the backlogs nor the costs may fall. Put them in order.")
        if self.points and not self.points[-1][1]:
            raise InputError("is 0 at every point. Give a cost above 0, or leave it out.")
        self.table(1.0)
        return self

    @field_serializer("function")
    def _describe(self, function: Callable[[float], float] | None) -> str | None:
        if function is None:
            return None
        # Integrals tell apart two functions of one name, even if they differ only near a jump.
        table = self.table(1.0)
        areas = table.antiderivative()(np.minimum(np.geomspace(1e-6, _REACH, 37), table.x[-1]))
        digest = hashlib.sha256(" ".join(f"{area:.7g}" for area in areas).encode()).hexdigest()
        return f"{getattr(function, '__name__', 'function')} {digest[:16]}"

    @cached_property
    def _tables(self) -> dict[float, Any]:
        return {}

    def table(self, time: float) -> Any:
        """c as a SciPy `PPoly`, good up to its last break, where a job takes about `time`."""
        if time not in self._tables:
            self._tables[time] = (
                _joined(self.points, _REACH * time) if self.points else _fitted(self.function, time)
            )
        return self._tables[time]


def _joined(points: Sequence[tuple[float, float]], reach: float) -> Any:
    """The last line goes on; after a jump the cost stays level."""
    from scipy.interpolate import PPoly

    backlogs, costs = np.array([(0.0, 0.0), *points]).T
    widths = np.diff(backlogs)
    slopes = np.diff(costs) / np.where(widths > 0, widths, math.inf)
    kept = np.append(widths > 0, True)
    lines = np.array([np.append(slopes, slopes[-1]), costs])[:, kept]
    return PPoly(lines, np.append(backlogs[kept], backlogs[-1] + max(reach, backlogs[-1])))


def _fitted(function: Callable[[float], float], time: float) -> Any:
    seen: list[Array] = []

    def costs(backlogs: Array) -> Array:
        found = np.array([_cost_at(function, backlog) for backlog in backlogs.tolist()])
        if not np.isfinite(found).all():
            where = backlogs[~np.isfinite(found)][0]
            raise InputError(f"is not finite at a backlog of {where:.3g}. Make it so.")
        seen.append(np.array([backlogs, found]))
        return found

    if at_zero := costs(np.zeros(1))[0]:
        raise InputError(
            f"gives {at_zero:g} at a backlog of 0, where it must give 0. Subtract that, and add "
            "it to running and sleeping if it is to be paid."
        )
    reach = _REACH * time
    while reach > time / _REACH and _cost_at(function, reach) > _HIGHEST:
        reach /= 2
    first = min(time, reach) / 64
    edges = np.append(0.0, np.geomspace(first, reach, 2 + int(2 * math.log2(reach / first))))
    table = fit_piecewise(costs, edges, _CALLS, _ERROR)
    _check_rising(*np.concatenate(seen, axis=1))
    return table


def _cost_at(function: Callable[[float], float], backlog: float) -> float:
    try:
        with np.errstate(all="ignore"):
            return float(function(backlog))
    except OverflowError:
        return math.inf
    except (ArithmeticError, TypeError, ValueError) as error:
        raise InputError(
            f"fails at a backlog of {backlog:.3g} ({error}). Write it as c(backlog), a number "
            "for every backlog of 0 or more."
        ) from error


def _check_rising(backlogs: Array, costs: Array) -> None:
    """A table could miss a narrow bump, but not a rise that lasts."""
    order = np.argsort(backlogs)
    highest = np.maximum.accumulate(costs[order])
    falls = highest - costs[order] > _ERROR * highest + 1e-12
    if falls.any():
        where = backlogs[order][falls][0]
        raise InputError(f"falls at a backlog of {where:.3g}. Use a function that never falls.")


BacklogCostLike = BacklogCost | Table | Iterable[Sequence[float]] | Callable[[float], float]


def _as_backlog_cost(given: Any) -> BacklogCost:
    if isinstance(given, BacklogCost):
        return given
    if isinstance(given, Mapping):
        return BacklogCost(**given)
    if isinstance(given, Iterable) and not isinstance(given, str):
        return BacklogCost(points=given)
    return BacklogCost(function=given)


AnyBacklogCost = Annotated[InstanceOf[BacklogCost], BeforeValidator(_as_backlog_cost)]
