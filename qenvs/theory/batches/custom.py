"""The mean and value function of a user's own cost c(w, x) in the M^X/G/1-FCFS queue.

The cost is averaged over the service time and tabulated in w. The waiting-time laws come from a
ladder of ever coarser lattices, which resolves short waits and still reaches a heavy tail.
"""

import math
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from qenvs.errors import InputError, NotApplicableError
from qenvs.model.costs import CustomPenalty
from qenvs.model.distributions import Array
from qenvs.theory.basics.backlog_curve import ValueCurve, growing_nodes, tabulated_curve
from qenvs.theory.batches.lattice import Choice, Lattice, aligned_cells, heaviest_atoms
from qenvs.theory.batches.piecewise import fit_piecewise
from qenvs.theory.batches.prices import Price
from qenvs.theory.batches.quadrature import Rule, coarse_rule, fine_rule, joined, merged
from qenvs.theory.batches.waits import BatchModel

_CELLS = 2**14
_COARSENING = 8
_MOST_LATTICES = 10
_LEFT_OUT = 1e-11  # the tail probability at which a law is cut off
_FAR_TAIL = 1e-8
_FAR_TIME = 1e7  # in typical waits
_NUDGE = 1e-8  # a relative shift that clears a jump in the fitted cost
_REACH = 1e4  # the last node of the value function, in typical waits
_COST_CALLS = 1_000_000
_VALUE_CALLS = 1_500
_PROBED_WAITS = np.append(0.0, np.geomspace(0.01, 10, 11))  # in typical waits
_ROUGH = 1e-3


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
        self._short_wait = min(self._typical_wait, 4 * model.service_time.moment())
        self._lattices: list[Lattice] = []
        self._longest_wait = self._cells(lambda laws: laws.waiting).spread.points.max(initial=setup)
        self._reach = self._finite_reach()
        edges = self._edges(self._reach + self._longest_wait)
        calls = _COST_CALLS // len(self._service.points)
        self._cost = fit_piecewise(self._mean_over_service, edges, min(calls, 20_000), 1e-8)
        self._cost_integral = self._cost.antiderivative()
        self._check_tails()

    def _edges(self, end: float) -> Array:
        first = self._short_wait / 64
        return np.append(0.0, np.geomspace(first, end, 2 + int(2 * math.log2(end / first))))

    def _costs(self, waits: Array, rule: Rule | None = None) -> Array:
        """c at each wait (rows) and each service time of the rule (columns)."""
        function, times = self._penalty.function, (rule or self._service).points.tolist()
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
            rare |= rule.points > _FAR_TIME * self._typical_wait
            if rule.weights[rare] @ costs[rare] > 0.02 * (rule.weights @ costs) + 10 * _FAR_TAIL:
                raise NotApplicableError(
                    f"The mean of the penalty {self._penalty.label!r} is infinite, or rests on "
                    f"{name} times too rare to compute with. Cap the penalty, or use a service "
                    "time that is bounded above and away from 0."
                )

    def approximations(self, backlog: float) -> list[str]:
        label = self._penalty.label
        found = {
            f"the penalty {label!r} changes too sharply with the service time": self._is_rough,
            f"the value of {label!r} is taken as a line at such a backlog": backlog > self._reach,
        }
        return [reason for reason, applies in found.items() if applies]

    @cached_property
    def _is_rough(self) -> bool:
        """Whether a far finer rule gives other means over the service time, as across a jump."""
        waits, fine = self._typical_wait * _PROBED_WAITS, fine_rule(self.model.service_time)
        costs = self._costs(waits, fine)
        with np.errstate(invalid="ignore"):
            error = np.abs(costs @ fine.weights - self._costs(waits) @ self._service.weights)
            return bool((error > _ROUGH * (np.abs(costs) @ fine.weights)).any())

    def _lattice(self, level: int) -> Lattice:
        if level == len(self._lattices):
            step = self._short_wait * _COARSENING ** (level + 1) / _CELLS
            self._lattices.append(Lattice(self.model, _aligned_step(self.model, step), _CELLS))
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
                masses.spread[-1] += beyond[-1]
                share[1:][np.minimum.accumulate(beyond)[:-1] < _LEFT_OUT] = 0
            else:
                share -= _ramp(nodes, nodes[-1])
            used = share > 0
            # Just below each atom, so that a cost which starts after that time is not charged.
            below = nodes * (1 - lattice.blur - _NUDGE)
            atoms.append(Rule(below, share * np.where(masses.atoms > 1e-13, masses.atoms, 0)))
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
        return float(spread.weights @ averages + atoms.weights @ self._cost(atoms.points))

    @cached_property
    def _never_off_value(self) -> Any:
        """v⁰, as a piecewise polynomial."""
        atoms, spread, _ = self._cells(lambda laws: laws.never_off)
        edges = 0.2 * self._short_wait * np.expm1(np.arange(0, 30, 0.003))
        # The lattices have too many nodes to sum over for every backlog, so they are merged.
        is_heavy = atoms.weights > 1e-4
        spread = joined(spread, Rule(atoms.points, atoms.weights * ~is_heavy))
        atoms = Rule(atoms.points, atoms.weights * is_heavy)
        points, weights = joined(atoms, merged(spread, edges))
        start = self._cost_integral(points)

        def value(backlogs: Array) -> Array:
            gained = [weights @ (self._cost_integral(points + u) - start) for u in backlogs]
            return self.model.jobs_per_backlog * (gained - self.mean_never_off * backlogs)

        return fit_piecewise(value, self._edges(self._reach), _VALUE_CALLS, 1e-6)

    @cached_property
    def _curve(self) -> ValueCurve:
        table = self._never_off_value
        nodes = np.union1d(growing_nodes(1e-4 * self._short_wait, self._reach), table.x)
        saving = self.model.jobs_per_backlog * (self.mean - self.mean_never_off)
        values = np.append(0.0, table(nodes[1:]) - saving * nodes[1:])
        return tabulated_curve(nodes, values, table(self._reach, 1) - saving)

    def curve(self) -> ValueCurve:
        return self._curve

    def initial_slope(self) -> float:
        atoms = self._cells(lambda laws: laws.never_off).atoms
        step = 1e-3 * self._short_wait
        near, far = np.diff(self._never_off_value(step * np.arange(3))) / step
        # Where the cost jumps at an atom, the least backlog adds what no backlog does not.
        blur = max(lattice.blur for lattice in self._lattices) + _NUDGE
        above = atoms.points * (1 + 2 * blur) + _NUDGE * self._short_wait
        jumps = atoms.weights @ (self._cost(above) - self._cost(atoms.points))
        saving = self.mean - self.mean_never_off
        return float(1.5 * near - 0.5 * far - self.model.jobs_per_backlog * (saving + jumps))

    def setup_value(self) -> float:
        def mean_value(work: Choice) -> float:
            points, weights = joined(*self._cells(work)[:2])
            table, inside = self._never_off_value, np.minimum(points, self._reach)
            return float(weights @ (table(inside) + table(self._reach, 1) * (points - inside)))

        after_setup = mean_value(lambda laws: laws.batch_work_after_setup)
        return after_setup - mean_value(lambda laws: laws.batch_work)


def _aligned_step(model: BatchModel, longest: float) -> float:
    """A step from half of `longest` to all of it that puts the likeliest atoms on nodes."""
    atoms = heaviest_atoms(model, longest * _CELLS)
    anchor = float(atoms[0].max(initial=0))
    if anchor < longest:
        return longest
    return anchor / aligned_cells(anchor, math.ceil(anchor / longest), atoms)


def _ramp(nodes: Array, end: float) -> Array:
    """0 up to half of `end`, rising linearly to 1 at `end`."""
    return np.clip(2 * nodes / end - 1, 0, 1)
