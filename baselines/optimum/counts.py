"""The optimality equation of exponential servers, on the numbers of jobs that they hold."""

import numpy as np
from scipy import sparse

from qenvs.baselines.optimum.iteration import Sweep
from qenvs.baselines.optimum.scope import (
    job_cost_rate,
    overflow_prices,
    refusal_prices,
    service_rates,
)
from qenvs.baselines.optimum.states import States
from qenvs.jit import Array
from qenvs.model.scenario import Scenario


class CountProblem:
    """Jobs pay while they are present. One is lost if it is refused, or sent to a full server."""

    def __init__(self, scenario: Scenario, longest: list[int]) -> None:
        self._scenario, servers = scenario, scenario.each_server
        self.states = states = States(tuple(most + 1 for most in longest), scenario.twins)
        counts, most = states.places, np.array(longest)[:, None]
        serving = np.minimum(counts, scenario.channels[:, None])
        self._cost_rates = (
            job_cost_rate(scenario) * counts.sum(axis=0)
            - scenario.costs.waiting * serving.sum(axis=0)
            + sum(server.costs.running or 0 for server in servers)
        )
        self.scale = scenario.job_rate * scenario.cost_unit + self._cost_rates
        self._departures = sum(
            states.flow(states.moved(k, np.maximum(counts[k] - 1, 0)), rate * serving[k])
            for k, rate in enumerate(service_rates(scenario))
        )
        above = np.minimum(counts + 1, most)
        self._joined = np.array([states.moved(k, own) for k, own in enumerate(above)])
        self._joining_costs = (counts == most) * overflow_prices(scenario)[:, None] * (most + 1)
        is_full = counts == [[server.capacity or -1] for server in servers]
        self._joining_costs[is_full] = np.inf
        eligible = scenario.eligible
        #: [class, kept state]: infinite where the job cannot be lost.
        self._loss_prices = np.where(
            eligible @ is_full, scenario.costs.blocking, refusal_prices(scenario, eligible)[:, None]
        )

    def first_guess(self) -> Array:
        counts = np.moveaxis(np.indices(self.states.shape, np.int32), 0, -1)
        return (counts * (counts + 1.0) / 2) @ overflow_prices(self._scenario)

    def sweep(self, values: Array) -> Sweep:
        scenario, states, flat = self._scenario, self.states, values.ravel()
        here, everywhere = flat[states.kept], np.arange(len(states.kept))
        admissions = flat[self._joined] - here + self._joining_costs
        moves: sparse.csr_array = self._departures
        growth = self._cost_rates + moves @ flat - moves.sum(axis=1) * here
        for flow, loss in zip(scenario.flows, self._loss_prices, strict=True):
            offers = np.where(flow.eligible[:, None], admissions, np.inf)
            best, least = offers.argmin(axis=0), offers.min(axis=0)
            is_admitted, rate = least < loss, scenario.job_rate * flow.share
            growth += rate * np.minimum(least, loss)
            moves = moves + states.flow(self._joined[best, everywhere], rate * is_admitted)
        return Sweep(growth, np.ones(len(growth)), moves, moves)
