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

_MOST_SWEEPS = 150
_AGREEING_SWEEPS = 3
_KRYLOV_VECTORS = 60
_STALE_AFTER = 30  # Krylov steps
_DISCOUNT = 1e-10  # of the highest rate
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
    """Finds the change of values, and of the mean cost rate, that would cancel some errors.

    It runs GMRES, guided by factors of the rough moves, which are kept while they serve.
    """

    def __init__(self, problem: Problem) -> None:
        self._states, self._scale = problem.states, problem.scale
        self._guide: Callable[[Array], Array] | None = None

    def solve(self, sweep: Sweep, errors: Array) -> Array:
        leaving = self._leaving(sweep.moves)

        def krylov(guide: Callable[[Array], Array], steps: int) -> tuple[Array, int]:
            def apply(scaled: Array) -> Array:
                change = guide(scaled * self._scale)
                rate, change[0] = change[0], 0.0
                return (leaving @ change + sweep.lasts * rate) / self._scale

            operator, vectors = (
                LinearOperator(leaving.shape, apply, dtype=float),
                min(steps, _KRYLOV_VECTORS),
            )
            found, status = gmres(
                operator, errors / self._scale, rtol=1e-4, restart=vectors, maxiter=steps // vectors
            )
            return guide(found * self._scale), status

        if self._guide is not None and sweep.rough_moves is not sweep.moves:
            change, has_failed = krylov(self._guide, _STALE_AFTER)
            if not has_failed:
                return change
        self._guide = _rough_solver(self._leaving(sweep.rough_moves), sweep.lasts)
        return krylov(self._guide, 3 * _KRYLOV_VECTORS)[0]

    def _leaving(self, moves: sparse.csr_array) -> sparse.csr_array:
        """Minus the generator, among the kept states."""
        columns, shape = self._states.stand_ins[moves.indices], (moves.shape[0],) * 2
        folded = sparse.csr_array((moves.data, columns, moves.indptr), shape)
        return sparse.diags_array(folded.sum(axis=1), format="csr") - folded


def _rough_solver(leaving: sparse.csr_array, lasts: Array) -> Callable[[Array], Array]:
    """A slight discount makes the matrix regular, however seldom the system empties."""
    discount = _DISCOUNT * leaving.diagonal().max()
    factors = _factorise(leaving + discount * sparse.eye_array(len(lasts)))
    per_rate = factors.solve(lasts)

    def solve(errors: Array) -> Array:
        change = factors.solve(errors)
        rate = change[0] / per_rate[0]
        change -= rate * per_rate
        change[0] = rate
        return change

    return solve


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
