"""The optimality equation of FCFS servers with Poisson arrivals, on their backlogs.

With V the relative value of the backlogs u, r the mean cost rate, c(u) the servers' own cost
rate and λ the arrival rate,

    r = c(u) − Σ_k ∂V/∂u_k + λ E[min over actions of (the job's cost + V(u after it)) − V(u)],

where the sum is over the servers that have a backlog.
"""

import functools
from typing import NamedTuple

import numpy as np
from scipy import sparse

from qenvs.baselines.optimum.axes import ASLEEP, AWAKE, EMPTYING, Axis, Bends
from qenvs.baselines.optimum.grid import Grid
from qenvs.baselines.optimum.iteration import Sweep
from qenvs.baselines.optimum.job_types import job_types
from qenvs.baselines.optimum.scope import refusal_prices
from qenvs.baselines.optimum.states import States
from qenvs.jit import Array
from qenvs.model.scenario import Scenario

_REFUSED = -1


class _Action(NamedTuple):
    server: int
    #: [state, state] and [state]: the switching of the other server at the same time, if any.
    toggle: sparse.csr_array | None = None
    toggle_costs: Array | None = None


class BacklogProblem:
    def __init__(self, scenario: Scenario, grid: Grid) -> None:
        self._rate, self._switches = scenario.job_rate, scenario.has_power_states
        self._types = job_types(scenario, grid.step)
        self._refusals = refusal_prices(scenario, self._types.eligible)
        twins = scenario.twins.tolist()
        kinds = {kind: Axis(scenario, kind, grid, self._types) for kind in set(twins)}
        self._axes = axes = [kinds[twin] for twin in twins]
        self.states = states = States(tuple(len(axis.backlogs) for axis in axes), scenario.twins)
        self._lines = [states.lines(k) for k in range(len(axes))]
        #: [server][place]: the kept states that have the server at that place.
        self._rows_at = [
            [np.flatnonzero(own == place) for place in range(states.shape[0])]
            for own in states.places
        ]
        self._actions = [_Action(k) for k in range(len(axes))] + self._toggling_actions()
        self._own_costs = states.total([axis.cost_rates() for axis in axes])
        slopes = states.total([2 * axis.curvature * axis.backlogs for axis in axes])
        self.scale = self._rate * scenario.cost_unit + slopes

    def _toggling_actions(self) -> list[_Action]:
        if not self._switches or len(self._axes) == 1:
            return []
        (first, first_costs), (second, second_costs) = (axis.toggles() for axis in self._axes)
        size, same = len(first), sparse.eye_array(len(first))
        return [
            _Action(
                0, sparse.kron(same, sparse.csr_array(second), "csr"), np.tile(second_costs, size)
            ),
            _Action(1, sparse.kron(sparse.csr_array(first), same, "csr"), first_costs.repeat(size)),
        ]

    def first_guess(self) -> Array:
        squares = [axis.curvature * axis.backlogs**2 for axis in self._axes]
        return functools.reduce(np.add.outer, squares)

    def refined(self, coarse: "BacklogProblem", values: Array) -> Array:
        """A coarser grid's values, read at this one's states."""
        for k, (own, other) in enumerate(zip(self._axes, coarse._axes, strict=True)):
            values = np.moveaxis(np.tensordot(other.reading_of(own), values, (1, k)), 0, k)
        return values

    def sweep(self, values: Array) -> Sweep:
        flat, rates = values.ravel(), self._types.rates
        least = flat[self.states.kept, None] + self._refusals
        choices = np.full(least.shape, _REFUSED, np.int8)
        bends = [self._try(number, flat, least, choices) for number in range(len(self._actions))]
        growth = self._own_costs + (least - flat[self.states.kept, None]) @ rates
        moves = rough = sparse.csr_array((len(growth), self.states.count))
        for k in range(len(self._axes)):
            falls, change = self._draining(k, flat, bends[k])
            moves, rough, growth = moves + falls, rough + falls, growth + change
        for number, action in enumerate(self._actions):
            jumps, rough_jumps = self._jumps(action, (choices == number) * rates, bends[number])
            moves, rough = moves + jumps, rough + rough_jumps
        found = Sweep(growth, np.ones(len(growth)), moves, rough)
        return self._with_emptying(found, flat) if self._switches else found

    def _try(self, number: int, values: Array, least: Array, choices: Array) -> Bends:
        """Enter an action wherever it beats the `least` cost so far, [kept state, type]."""
        k, toggle, toggle_costs = self._actions[number]
        after = values if toggle is None else toggle @ values + toggle_costs
        axis = self._axes[k]
        bends = axis.bends(after.reshape(self.states.shape), k)
        for place, rows in enumerate(self._rows_at[k]):
            lines, so_far = self._lines[k][rows], least[rows]
            totals = after[lines] @ axis.landings[place].T + axis.job_costs[place]
            totals -= bends.sags[lines] @ axis.saggings[place].T
            choices[rows] = np.where(totals < so_far, number, choices[rows])
            least[rows] = np.minimum(totals, so_far)
        return bends

    def _draining(self, k: int, values: Array, bends: Bends) -> tuple[sparse.csr_array, Array]:
        """The moves to the node below, and the rate at which they change the value."""
        states, places = self.states, self.states.places[k]
        below, rates = states.moved(k, np.maximum(places - 1, 0)), self._axes[k].fall_rates[places]
        change = rates * (values[below] - values[states.kept] - bends.sags[below])
        return states.flow(below, rates * (1 + bends.leans[below])), change

    def _jumps(self, action: _Action, rates: Array, bends: Bends) -> list[sparse.csr_array]:
        """The moves, and the rough ones, of jobs that take an action at `rates`."""
        k, axis, lines = action.server, self._axes[action.server], self._lines[action.server]
        jumps, leaning = np.zeros((2, *lines.shape))
        for place, rows in enumerate(self._rows_at[k]):
            own = rates[rows]
            jumps[rows], leaning[rows] = own @ axis.landings[place], own @ axis.saggings[place]
        leaning *= bends.leans[lines]
        jumps += np.diff(leaning, prepend=0)
        rough = axis.rough_jumps(self.states.places[k], jumps)
        both = [self.states.flows(lines, own) for own in (jumps, rough)]
        return both if action.toggle is None else [own @ action.toggle for own in both]

    def _with_emptying(self, sweep: Sweep, values: Array) -> Sweep:
        """A server that empties takes the lesser value of idling and of switching off.

        The last arrival can make this choice, since nothing random happens in between.
        """
        states, growth, lasts = self.states, sweep.growth, sweep.lasts
        instant = sparse.csr_array(sweep.moves.shape)
        for k, axis in enumerate(self._axes):
            empties = (states.places[k] == EMPTYING) & (lasts > 0)
            asleep, awake = states.moved(k, ASLEEP), states.moved(k, AWAKE)
            off, idle = values[asleep] + (axis.prices.switch_off or 0), values[awake]
            instant += states.flow(np.where(off < idle, asleep, awake), self._rate * empties)
            change = self._rate * (np.minimum(off, idle) - values[states.kept])
            growth, lasts = np.where(empties, change, growth), lasts * ~empties
        others = sparse.diags_array(lasts)
        moves, rough = (others @ own + instant for own in (sweep.moves, sweep.rough_moves))
        return Sweep(growth, lasts, moves, rough)
