"""One M/G/1 queue, for use without a scenario."""

from typing import Any

from qenvs.checks import non_negative, one_of, whole_number
from qenvs.engine.layout import System
from qenvs.engine.states import checked_state
from qenvs.errors import NotApplicableError
from qenvs.jit import kernel
from qenvs.model.law_input import as_law
from qenvs.model.scenario import Scenario
from qenvs.model.servers import Server
from qenvs.theory.lookahead.static import mean_features
from qenvs.theory.lookahead.tables import stream_moments
from qenvs.theory.queues.server_analysis import ServerAnalysis
from qenvs.theory.queues.streams import Stream, part_of
from qenvs.theory.splits.named import uniform
from qenvs.theory.splits.split import analyse
from qenvs.theory.static_policy import loaded_system
from qenvs.theory.values.admission import system_value
from qenvs.theory.values.assembly import build_values
from qenvs.theory.values.improvement import improve
from qenvs.theory.values.layout import AS_LCFS, AS_MM1_PS, Moments, Newcomer, Values
from qenvs.theory.values.ordered import linear_admission
from qenvs.theory.values.shared import value_with


class Queue:
    """A single server with Poisson arrivals.

    Args:
        arrival_rate: may be 0, for the cost of the present jobs alone.
        service_time: any law.
        cost: "response", "waiting", "slowdown", or the law of a holding cost per unit time.
        setup: a time or a law; the server then switches off whenever it empties.
        running, switch_on: prices per unit time on, and per setup.

    A state is a `QueueState`, or the list of its jobs.
    """

    def __init__(
        self,
        arrival_rate: float,
        service_time: Any,
        discipline: str = "fcfs",
        *,
        cost: Any = "response",
        setup: Any = None,
        running: float = 0.0,
        switch_on: float = 0.0,
    ) -> None:
        self.arrival_rate = non_negative("arrival_rate", arrival_rate)
        is_named = isinstance(cost, str)
        weighted = (
            one_of("cost", cost, ("response", "waiting", "slowdown")) if is_named else "holding"
        )
        power = {} if setup is None else {"setup": setup, "switch_off": "instant"}
        self._scenario = scenario = Scenario(
            arrival_rate=self.arrival_rate or 1.0,
            size=service_time,
            holding_cost=None if is_named else cost,
            servers=[Server(discipline=discipline, **power)],
            costs={weighted: 1.0, "running": running, "switch_on": switch_on},
        )
        split = uniform(scenario)
        self._server = (
            analyse(scenario, split)[0]
            if self.arrival_rate
            else ServerAnalysis(scenario, 0, Stream())
        )
        self._values = build_values(scenario, split, [self._server])

    @property
    def load(self) -> float:
        return self._server.load

    @property
    def approximations(self) -> tuple[str, ...]:
        """Why the results are only the nearest ones; empty if they are exact."""
        return tuple(self._server.approximations())

    @property
    def mean_cost(self) -> float:
        """The long-run cost per job, energy included. It may be infinite."""
        if not self.arrival_rate:
            raise NotApplicableError("With no arrivals there is no mean per job. Use value().")
        return self._server.cost_rate / self.arrival_rate

    @property
    def switch_off_threshold(self) -> float:
        """The running cost above which switching off at once beats staying on."""
        return self._server.threshold

    def _system(self, state: Any, job: Any = None) -> System:
        scenario = self._scenario
        return loaded_system(scenario, checked_state(scenario, {"queues": [state], "job": job}))

    def value(self, state: Any, unknown_jobs: int = 0) -> float:
        """The extra cost, over all time, of starting from `state` and not empty.

        M/M/1-PS may also hold `unknown_jobs`, whose sizes are not known.
        """
        system, model = self._system(state), self._values.formulas.models[0]
        total = system_value(self._values, system, 0)
        if not whole_number("unknown_jobs", unknown_jobs):
            return total
        if (
            model["family"] != AS_MM1_PS
            or self._server.switches_off
            or self._scenario.costs.waiting
        ):
            raise NotApplicableError(
                "unknown_jobs needs M/M/1-PS with no setup and no waiting cost."
            )
        server = system.servers[0, 0]
        nobody = Newcomer(0.0, 0.0, int(server["count"]) + 1)
        known, both = (value_with(model, system, server, 0.0, nobody, m) for m in (0, unknown_jobs))
        return total + both - known

    def admission_cost(self, state: Any, job: Any) -> float:
        """The extra cost of adding `job`, a service time or a `NewJob`."""
        improve(self._values, self._system(state, job), 0)
        return float(self._values.costs[0])

    def lookahead_value(self, state: Any, next_rate: float, next_service_time: Any = None) -> float:
        """The value if the next job, or none, comes at another rate and has another law."""
        scenario = self._scenario
        if self._values.formulas.models[0]["family"] > AS_LCFS or not non_negative(
            "next_rate", next_rate
        ):
            raise NotApplicableError("A lookahead value needs FCFS or LCFS, and next_rate above 0.")
        system = self._system(state)
        usual = stream_moments(self._server.stream, next_rate)
        total = self.value(state) - _mean_admission(self._values, system, float(next_rate), usual)
        if next_service_time is None:
            return total
        law = as_law(next_service_time).distribution
        special = Stream((part_of(scenario, scenario.flows[0], 0, 1.0, law),))
        job = stream_moments(special, special.rate)
        return total + _mean_admission(self._values, system, float(next_rate), job)


@kernel
def _mean_admission(values: Values, system: System, rate: float, job: Moments) -> float:
    model = values.formulas.models[0]
    return linear_admission(model, system, mean_features(model, system, 0, 0, rate, 0.0, 0.0), job)
