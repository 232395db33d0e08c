"""The mean and value function of a user's own cost c(w, x) in the M^X/G/1-FCFS queue.

The cost is averaged over the service time and tabulated in w. The waiting-time laws come from a
ladder of ever coarser lattices, which resolves short waits and still reaches a heavy tail.
"""

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from qenvs.errors import InputError, NotApplicableError
from qenvs.model.costs import CustomPenalty
from qenvs.model.distributions import Array
from qenvs.theory.backlog_curve import ValueCurve, growing_nodes, tabulated_curve
from qenvs.theory.batch_lattice import Choice, Lattice, aligned_cells, heaviest_atoms
from qenvs.theory.batch_prices import Price
from qenvs.theory.batch_quadrature import Rule, coarse_rule, joined, panel_moments, two_point_rule
from qenvs.theory.batch_waits import BatchModel

_CELLS = 8192
_COARSENING = 8
_MOST_LATTICES = 9
_LEFT_OUT = 1e-11  # the tail probability at which a law is cut off
_FAR_TAIL = 1e-8
_REACH = 1e4  # the last node of the value function, in typical waits
_COST_CALLS = 600_000
_VALUE_CALLS = 1_500
_DEGREE = 6


class _Cells(NamedTuple):
    """A law as atoms, and masses spread evenly over cells."""

    atoms: Rule
    spread: Rule
    widths: Array


class CustomPrice(Price):
    """Any c(w, x), by the general formula."""

    def __init__(self, model: BatchModel, penalty: CustomPenalty) -> None:
        super().__init__(model)
        self._penalty, self._service = penalty, coarse_rule(model.service_time)
        batch_work = model.service_time.moment() * model.mean_size
        setup = model.setup.time.moment() if model.setup else 0.0
        self._typical_wait = batch_work / (1 - model.load) + setup
        self._lattices = [Lattice(model, self._first_step(), _CELLS)]
        self._longest_wait = self._cells(lambda laws: laws.waiting).spread.points.max(initial=setup)
        self._reach = self._finite_reach()
        edges = self._edges(self._reach + self._longest_wait)
        calls = _COST_CALLS // len(self._service.points)
        self._cost = _tabulate(self._mean_over_service, edges, min(calls, 20_000), 1e-8)
        self._cost_integral = self._cost.antiderivative()
        self._check_tails()

    def _first_step(self) -> float:
        step = 8 * self._typical_wait / _CELLS
        atoms = heaviest_atoms(self.model, step * _CELLS)
        anchors = atoms[0][atoms[0] >= step]
        if not len(anchors):
            return step
        return float(anchors[0] / aligned_cells(anchors[0], math.ceil(anchors[0] / step), atoms))

    def _edges(self, end: float) -> Array:
        first = self._typical_wait / 64
        return np.append(0.0, np.geomspace(first, end, 2 + int(2 * math.log2(end / first))))

    def _costs(self, waits: Array) -> Array:
        """c at each wait (rows) and each service time of the rule (columns)."""
        function, times = self._penalty.function, self._service.points.tolist()
        try:
            with np.errstate(all="ignore"):
                return np.array([[function(w, x) for x in times] for w in waits.tolist()], float)
        except ArithmeticError:
            return np.full((len(waits), len(times)), math.inf)

    def _mean_over_service(self, waits: Array) -> Array:
        costs = self._costs(waits)
        if not np.isfinite(costs).all():
            raise InputError(
                f"The penalty {self._penalty.label!r} is not finite at every waiting time up to "
                f"{waits.max():.3g} and every service time. Make it so, for example by a cap."
            )
        return costs @ self._service.weights

    def _finite_reach(self) -> float:
        """The largest backlog to tabulate, which is less for a cost that soon overflows."""
        reach = _REACH * self._typical_wait
        while reach > self._typical_wait:
            if np.abs(self._costs(np.array([reach + self._longest_wait]))).max() < 1e100:
                break
            reach /= 2
        return reach

    def _check_tails(self) -> None:
        """An infinite mean shows as a large share that comes from the rarest cases."""
        cells = self._cells(lambda laws: laws.waiting)
        waits = joined(cells.atoms, cells.spread)
        typical = np.abs(self._costs(self._typical_wait * np.array([0.1, 1.0, 10.0]))).sum(axis=0)
        for name, rule, costs in (
            ("waiting", waits, np.abs(self._cost(waits.points))),
            ("service", self._service, typical),
        ):
            ranks = np.cumsum(rule.weights) / rule.weights.sum()
            rare = (ranks < _FAR_TAIL) | (ranks - rule.weights > 1 - _FAR_TAIL)
            if rule.weights[rare] @ costs[rare] > 0.02 * (rule.weights @ costs) + 10 * _FAR_TAIL:
                raise NotApplicableError(
                    f"The mean of the penalty {self._penalty.label!r} is infinite, or rests on "
                    f"{name} times too rare to compute with. Cap the penalty, or use a service "
                    "time that is bounded above and away from 0."
                )

    def _lattice(self, level: int) -> Lattice:
        if level == len(self._lattices):
            step = _COARSENING * self._lattices[-1].step
            self._lattices.append(Lattice(self.model, step, _CELLS))
        return self._lattices[level]

    def _cells(self, wait: Choice) -> _Cells:
        """Each lattice hands over to the next gradually, since a sharp cut would lose mass."""
        atoms, spread, widths, handed_over = [], [], [], 0.0
        for level in range(_MOST_LATTICES):
            lattice = self._lattice(level)
            nodes, masses = lattice.nodes, lattice.masses(wait)
            beyond = 1 - np.cumsum(masses.spread + masses.atoms)
            is_last = beyond[-1] < _LEFT_OUT or level == _MOST_LATTICES - 1
            share = _ramp(nodes, handed_over) if level else np.ones_like(nodes)
            if is_last:
                share[1:][np.minimum.accumulate(beyond)[:-1] < _LEFT_OUT] = 0
            else:
                share -= _ramp(nodes, nodes[-1])
            used = share > 0
            atoms.append(Rule(nodes, share * np.where(masses.atoms > 1e-13, masses.atoms, 0)))
            spread.append(Rule(nodes[used], (share * masses.spread)[used]))
            widths.append(np.full(used.sum(), lattice.step))
            handed_over = nodes[-1]
            if is_last:
                break
        return _Cells(joined(*atoms), Rule(*np.concatenate(spread, axis=1)), np.concatenate(widths))

    def cost(self, wait: Choice) -> float:
        atoms, spread, widths = self._cells(wait)
        low, high = np.maximum(spread.points - widths / 2, 0), spread.points + widths / 2
        averages = (self._cost_integral(high) - self._cost_integral(low)) / (high - low)
        # Just below each atom, so that a cost which starts after that time is not charged.
        at_atoms = self._cost(atoms.points * (1 - 1e-8))
        return float(spread.weights @ averages + atoms.weights @ at_atoms)

    @cached_property
    def _never_off_value(self) -> Any:
        """v⁰, as a piecewise polynomial."""
        atoms, spread, _ = self._cells(lambda laws: laws.never_off)
        edges = 0.1 * self._typical_wait * np.expm1(np.arange(0.01, 30, 0.01))
        if len(atoms.points) > 1000:
            atoms, spread = Rule(atoms.points[:1], atoms.weights[:1]), _rest(atoms, spread)
        points, weights = joined(atoms, two_point_rule(panel_moments(spread, edges), edges))
        start = self._cost_integral(points)

        def value(backlogs: Array) -> Array:
            gained = [weights @ (self._cost_integral(points + u) - start) for u in backlogs]
            return self.model.jobs_per_backlog * (gained - self.mean_never_off * backlogs)

        return _tabulate(value, self._edges(self._reach), _VALUE_CALLS, 1e-6)

    @cached_property
    def _curve(self) -> ValueCurve:
        table = self._never_off_value
        nodes = np.union1d(growing_nodes(1e-4 * self._typical_wait, self._reach), table.x)
        saving = self.model.jobs_per_backlog * (self.mean - self.mean_never_off)
        values = np.append(0.0, table(nodes[1:]) - saving * nodes[1:])
        return tabulated_curve(nodes, values, table(self._reach, 1) - saving)

    def curve(self) -> ValueCurve:
        return self._curve

    def initial_slope(self) -> float:
        atoms = self._cells(lambda laws: laws.never_off).atoms
        step = 1e-5 * self._typical_wait
        near, far = np.diff(self._never_off_value(step * np.arange(3))) / step
        # Where the cost jumps at an atom, the least backlog adds what no backlog does not.
        just_after = self._cost(atoms.points + 1e-8 * np.maximum(atoms.points, self._typical_wait))
        jumps = atoms.weights @ (just_after - self._cost(atoms.points * (1 - 1e-8)))
        saving = self.mean - self.mean_never_off
        return float(1.5 * near - 0.5 * far - self.model.jobs_per_backlog * (saving + jumps))

    def setup_value(self) -> float:
        def mean_value(work: Choice) -> float:
            points, weights = joined(*self._cells(work)[:2])
            table, inside = self._never_off_value, np.minimum(points, self._reach)
            return float(weights @ (table(inside) + table(self._reach, 1) * (points - inside)))

        after_setup = mean_value(lambda laws: laws.batch_work_after_setup)
        return after_setup - mean_value(lambda laws: laws.batch_work)


def _rest(atoms: Rule, spread: Rule) -> Rule:
    return joined(Rule(atoms.points[1:], atoms.weights[1:]), spread)


def _ramp(nodes: Array, end: float) -> Array:
    """0 up to half of `end`, rising linearly to 1 at `end`."""
    return np.clip(2 * nodes / end - 1, 0, 1)


def _tabulate(function: Callable[[Array], Array], edges: Array, calls: int, error: float) -> Any:
    """Fit a polynomial on each panel, halving panels that fit badly while `calls` last."""
    from scipy.interpolate import PPoly

    points = (1 - np.cos(np.linspace(0, np.pi, _DEGREE + 1))) / 2
    to_chebyshev = np.linalg.inv(np.polynomial.chebyshev.chebvander(2 * points - 1, _DEGREE))
    starts, widths, samples = np.empty(0), np.empty(0), np.empty((0, _DEGREE + 1))
    new_starts, new_widths = edges[:-1], np.diff(edges)
    while len(new_starts):
        fresh = function((new_starts[:, None] + new_widths[:, None] * points).ravel())
        calls -= len(fresh)
        order = np.argsort(np.append(starts, new_starts))
        starts, widths = np.append(starts, new_starts)[order], np.append(widths, new_widths)[order]
        samples = np.vstack([samples, fresh.reshape(-1, _DEGREE + 1)])[order]
        size = np.maximum.accumulate(np.abs(samples).max(axis=1))
        misfit = np.abs(samples @ to_chebyshev[-2:].T).sum(axis=1)
        scale = np.maximum(starts, edges[1])
        bad = np.flatnonzero((misfit > error * size) & (widths > 1e-9 * scale))
        # Short waits matter most, and a fast-growing cost could spend every call on long ones.
        urgency = misfit[bad] / size[bad] * widths[bad] / scale[bad] ** 2
        split = bad[np.argsort(-urgency)[: max(calls, 0) // (4 * len(points))]]
        new_starts = np.append(starts[split], starts[split] + widths[split] / 2)
        new_widths = np.tile(widths[split] / 2, 2)
        starts, widths, samples = (np.delete(a, split, axis=0) for a in (starts, widths, samples))
    coefficients = np.linalg.solve(np.vander(points), samples.T)
    powers = np.arange(_DEGREE, -1, -1)[:, None]
    return PPoly(coefficients / widths**powers, np.append(starts, edges[-1]))
