"""One FCFS server's side of the problem: its states, and how jobs and time move them."""

from typing import NamedTuple

import numpy as np

from qenvs.baselines.optimum.grid import Grid, cubic_reading, curved_reading, sags
from qenvs.baselines.optimum.job_types import JobTypes
from qenvs.baselines.optimum.scope import least_load
from qenvs.jit import Array
from qenvs.model.scenario import Scenario
from qenvs.model.servers import Server
from qenvs.theory.queues.streams import cost_terms

#: A server that switches has two states before the nodes. Its node 0 is the instant at which it
#: empties, and must become one of the two.
ASLEEP, AWAKE, EMPTYING = range(3)
_SETUP_LEVELS = 12


def setup_times(server: Server) -> tuple[Array, Array]:
    """A few setup times, and their probabilities."""
    return server.setup.distribution.discretised(_SETUP_LEVELS)


def curvatures(scenario: Scenario) -> Array:
    """[server]: g in the value g u² of a backlog u, under a random split with equal loads.

    It prices a backlog past the grid. With extrapolation a policy could gain by running away.
    """
    rate = 0.0
    for flow in scenario.flows:
        flat, inverse = cost_terms(scenario, flow)
        rate += flow.share * (flat + (inverse * flow.size.moment(-1) if inverse else 0.0))
    shares = scenario.speeds / scenario.total_speed
    prices = np.array([server.costs.backlog or 0.0 for server in scenario.each_server])
    return (scenario.job_rate * rate * shares + prices) / (2 * (1 - least_load(scenario)))


class Bends(NamedTuple):
    """How the values curve in the cell above each state."""

    sags: Array
    #: The sag over the cell's rise, within [0, 1]. Moving this much weight from the cell's upper
    #: node to its lower one reads the curve, and leaves every transition rate positive.
    leans: Array


class Axis:
    """The backlog counts a setup under way. A job pays all its cost as it is assigned."""

    def __init__(self, scenario: Scenario, index: int, grid: Grid, types: JobTypes) -> None:
        self.grid, self._server = grid, scenario.each_server[index]
        self.prices = self._server.costs
        self.first_node = EMPTYING if scenario.has_power_states else 0
        self.backlogs = np.pad(grid.nodes, (self.first_node, 0))
        self.curvature = float(curvatures(scenario)[index])
        #: [state]: one over the width of the cell below it; 0 without a backlog.
        self.fall_rates = np.pad(1 / np.diff(grid.nodes), (self.first_node + 1, 0))
        times, waits = types.times[:, index], self.backlogs.copy()
        #: [state, type, state]: the weights of values and of sags, once a job has been added.
        self.landings, self.saggings, self.job_costs = self._read(waits[:, None] + times)
        if self.first_node:
            waits[ASLEEP] = self._server.setup.moment()
            self._start_with_setup(times)
        self.job_costs += types.cost_rates * (waits[:, None] + times)
        self.job_costs -= scenario.costs.waiting * times
        self.job_costs[:, ~types.eligible[:, index]] = np.inf
        typical = np.searchsorted(self.backlogs, self.backlogs + np.average(times, 0, types.rates))
        self._typical_landings = np.minimum(typical, len(self.backlogs) - 1)

    def _padded(self, by_node: Array) -> Array:
        return np.pad(by_node, [(0, 0)] * (by_node.ndim - 1) + [(self.first_node, 0)])

    def _beyond(self, backlogs: Array) -> Array:
        return self.curvature * np.maximum(backlogs**2 - self.backlogs[-1] ** 2, 0)

    def _read(self, backlogs: Array) -> tuple[Array, Array, Array]:
        landings, saggings = curved_reading(self.grid, backlogs)
        return self._padded(landings), self._padded(saggings), self._beyond(backlogs)

    def _start_with_setup(self, times: Array) -> None:
        setups, chances = setup_times(self._server)
        tables = (self.landings, self.saggings, self.job_costs)
        for table, by_setup in zip(tables, self._read(setups[:, None] + times), strict=True):
            table[ASLEEP] = np.tensordot(chances, by_setup, 1)
        self.job_costs[ASLEEP] += self.prices.switch_on or 0

    def toggles(self) -> tuple[Array, Array]:
        """[state, next state] and [state]: waking it if off, and switching it off if idle."""
        setups, chances = setup_times(self._server)
        moves, costs = np.eye(len(self.backlogs)), np.zeros(len(self.backlogs))
        moves[AWAKE], costs[AWAKE] = moves[ASLEEP], self.prices.switch_off or 0
        moves[ASLEEP] = chances @ self._padded(cubic_reading(self.grid, setups))
        costs[ASLEEP] = chances @ self._beyond(setups) + (self.prices.switch_on or 0)
        return moves, costs

    def cost_rates(self) -> Array:
        """[state]: the server's own costs per unit time."""
        rates = (self.prices.running or 0) + (self.prices.backlog or 0) * self.backlogs
        if self.first_node:
            rates[ASLEEP] = self.prices.sleeping or 0
        return rates

    def reading_of(self, finer: "Axis") -> Array:
        """[its state, own state]: the weights that read a value at each of its states."""
        weights = self._padded(cubic_reading(self.grid, finer.backlogs))
        weights[: self.first_node] = np.eye(self.first_node, len(self.backlogs))
        return weights

    def bends(self, values: Array, axis: int) -> Bends:
        """By flat index, along one axis of a table of values."""
        lines = np.moveaxis(values, axis, -1)[..., self.first_node :]
        found, rises = sags(self.grid, lines), np.diff(lines)
        leans = np.divide(np.clip(found, 0, rises), rises, np.zeros(rises.shape), where=rises > 0)
        padding = [(0, 0)] * (values.ndim - 1) + [(self.first_node, 1)]
        return Bends(*(np.moveaxis(np.pad(x, padding), -1, axis).ravel() for x in (found, leans)))

    def rough_jumps(self, places: Array, jumps: Array) -> Array:
        """Rates [row, state] from these places, as jumps of one length with the same drift."""
        rough, rows = jumps.copy(), np.flatnonzero(places >= self.first_node)
        here = places[rows]
        above, own = self._typical_landings[here], self.backlogs[here]
        drift = (jumps[rows] * (self.backlogs - own[:, None])).sum(axis=1)
        rough[rows] = 0
        rough[rows, above] = drift / np.where(above > here, self.backlogs[above] - own, np.inf)
        return rough
