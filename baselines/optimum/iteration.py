"""Relative value iteration, accelerated by solving for the values of each sweep's decisions.

Plain sweeps have the same fixed point, but need one sweep for every job that arrives while the
longest backlog drains: millions, with a heavy tail.
"""

import threading
from collections.abc import Callable
from concurrent.futures import Future, wait
from typing import Any, NamedTuple, Protocol

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, gmres, splu

from qenvs.baselines.optimum.states import States
from qenvs.jit import Array

#: The iteration has converged once its last sweeps agree on the cost to this share of it.
TOLERANCE = 2e-5
_MOST_SWEEPS = 150
_AGREEING_SWEEPS = 3
_KRYLOV_VECTORS = 60
_STALE_AFTER = 30  # Krylov steps
_ON_DIAGONAL = {"SymmetricMode": True}  # a matrix of rates needs no pivoting


class Sweep(NamedTuple):
    """What the best decisions under some values do, from each kept state."""

    #: The cost rate plus the value's expected rate of change. At the optimum it is the mean cost
    #: rate in every state that lasts, and 0 in the others.
    growth: Array
    lasts: Array  #: 0 for a state that is left at once, else 1
    moves: sparse.csr_array  #: [kept state, state]: transition rates
    rough_moves: sparse.csr_array  #: much like `moves`, but with few enough to factorise


class Problem(Protocol):
    states: States
    scale: Array  #: [kept state]: roughly its cost rate, against which errors are measured

    def sweep(self, values: Array) -> Sweep:
        """`values` has the shape of the states."""


class Fit(NamedTuple):
    values: Array
    cost_rate: float
    convergence: float  #: the spread of the last sweeps' cost rates, as a share of the last
    sweeps: int


def fit(problem: Problem, start: Array, tolerance: float, tick: Callable[[], None]) -> Fit:
    states, solver = problem.states, _Solver(problem)
    values, rates = start.ravel()[states.kept] - start.flat[0], [0.0]
    spread = np.inf
    while spread > tolerance and len(rates) <= _MOST_SWEEPS:
        sweep = problem.sweep(values[states.stand_ins].reshape(states.shape))
        change = solver.solve(sweep, sweep.growth - sweep.lasts * rates[-1])
        # The first state's value is 0 by choice, so its place holds the mean cost rate.
        rates.append(rates[-1] + float(change[0]))
        values[1:] += change[1:]
        if len(rates) > _AGREEING_SWEEPS:
            size = max(abs(rates[-1]), 1e-9 * problem.scale[0])
            spread = float(np.ptp(rates[-_AGREEING_SWEEPS:])) / size
        tick()
    return Fit(values[states.stand_ins].reshape(states.shape), rates[-1], spread, len(rates) - 1)


class _Solver:
    """GMRES, preconditioned by factors of the rough moves, which are kept while they serve."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._factors: Any = None

    def solve(self, sweep: Sweep, errors: Array) -> Array:
        matrix, target = self._matrix(sweep.moves, sweep.lasts), errors / self._problem.scale
        if self._factors is not None and sweep.rough_moves is not sweep.moves:
            change, has_failed = self._krylov(matrix, target, _STALE_AFTER)
            if not has_failed:
                return change
        self._factors = _factorise(self._matrix(sweep.rough_moves, sweep.lasts))
        return self._krylov(matrix, target, 3 * _KRYLOV_VECTORS)[0]

    def _krylov(self, matrix: sparse.csr_array, target: Array, steps: int) -> tuple[Array, int]:
        solve, vectors = self._factors.solve, min(steps, _KRYLOV_VECTORS)
        guided = LinearOperator(matrix.shape, lambda x: matrix @ solve(x), dtype=float)
        found, status = gmres(guided, target, rtol=1e-4, restart=vectors, maxiter=steps // vectors)
        return solve(found), status

    def _matrix(self, moves: sparse.csr_array, lasts: Array) -> sparse.csr_array:
        stand_ins, count = self._problem.states.stand_ins, len(lasts)
        folded = sparse.csr_array(
            (moves.data, stand_ins[moves.indices], moves.indptr), (count,) * 2
        )
        leaving = sparse.diags_array(folded.sum(axis=1), format="csr") - folded
        whole = sparse.hstack([sparse.csr_array(lasts[:, None]), leaving[:, 1:]], "csr")
        return sparse.diags_array(1 / self._problem.scale) @ whole


def _factorise(matrix: sparse.csr_array) -> Any:
    """On a thread of its own, since Ctrl-C cannot interrupt SuperLU."""
    factors: Future[Any] = Future()

    def work() -> None:
        try:
            factors.set_result(splu(matrix.tocsc(), "MMD_AT_PLUS_A", 0.0, options=_ON_DIAGONAL))
        except Exception as error:
            factors.set_exception(error)

    threading.Thread(target=work, daemon=True).start()
    while not factors.done():
        wait([factors], 0.1)
    return factors.result()
