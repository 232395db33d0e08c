"""Charging a function of the backlog, from a table of its integral."""

from typing import Any

import numpy as np

from qenvs.engine.layout import BacklogTables
from qenvs.errors import LimitError
from qenvs.jit import apart, inline
from qenvs.model.scenario import Scenario

#: The coefficients in each panel of an integral.
_TERMS = 8


def backlog_tables(scenario: Scenario) -> BacklogTables:
    starts, integrals = [np.empty(0)], [np.empty((0, _TERMS))]
    spans = np.zeros((scenario.num_servers, 2), np.int64)
    laid_out: dict[Any, tuple[int, int]] = {None: (0, 0)}
    for twin in np.unique(scenario.twins):
        cost: Any = scenario.each_server[twin].costs.backlog_function
        if cost not in laid_out:
            integral = cost.table(scenario.mean_service_time).antiderivative()
            first = sum(map(len, starts))
            laid_out[cost] = first, first + len(integral.x) - 1
            starts.append(integral.x)
            integrals.append(np.pad(integral.c.T, [(0, 1), (_TERMS - len(integral.c), 0)]))
        spans[scenario.twins == twin] = laid_out[cost]
    return BacklogTables(
        starts=np.concatenate(starts),
        integrals=np.ascontiguousarray(np.concatenate(integrals)),
        spans=spans,
    )


@inline
def _integral_and_rate(tables: BacklogTables, index: int, backlog: float) -> tuple[float, float]:
    low, high = tables.spans[index, 0], tables.spans[index, 1]
    if backlog > tables.starts[high]:
        raise LimitError("backlog_function is too large to add up at such a backlog. Cap it.")
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if tables.starts[middle] < backlog else (low, middle)
    offset, integral, rate = backlog - tables.starts[low], 0.0, 0.0
    for term in range(_TERMS):
        rate = rate * offset + integral
        integral = integral * offset + tables.integrals[low, term]
    return integral, rate


@apart
def backlog_cost(
    tables: BacklogTables, index: int, start: float, pace: float, span: float
) -> float:
    """What a server pays over `span`, while its backlog falls from `start` at `pace`."""
    if start <= 0:
        return 0.0
    integral, rate = _integral_and_rate(tables, index, start)
    if pace == 0:
        return rate * span
    return (integral - _integral_and_rate(tables, index, max(start - pace * span, 0.0))[0]) / pace
