"""Any policy's relative values, by running two starts on the same arrivals."""

import warnings
from typing import Any

import numpy as np

from qenvs.baselines.policies.factory import make_policy
from qenvs.baselines.results.estimate import Estimate
from qenvs.baselines.runner.replication import Runner
from qenvs.checks import whole_number
from qenvs.engine.policy import Policy
from qenvs.engine.simulator import Simulator
from qenvs.engine.states import checked_state, write_state
from qenvs.engine.step import run_for
from qenvs.errors import NotApplicableError, QueueWarning
from qenvs.jit import Array
from qenvs.model.draws import Purpose, generator_for
from qenvs.model.loading import ScenarioLike, load_scenario
from qenvs.model.scenario import Scenario
from qenvs.model.seeds import seeds_for
from qenvs.model.states import State


def relative_value(
    scenario: ScenarioLike,
    policy: Any,
    state: Any,
    *,
    paths: int = 1000,
    horizon: int = 1000,
    seed: int = 0,
) -> Estimate:
    """The extra cost, over `horizon` jobs, of starting from `state` and not empty.

    The runs start between arrivals, or at that of `state.job` if it has one.
    """
    given = load_scenario(scenario)
    if not given.is_poisson:
        raise NotApplicableError(
            "A relative value needs Poisson arrivals. Remove arrivals or trace."
        )
    built = make_policy(policy, given)
    system, start = built.system_for(given).replace(drain_after=None), checked_state(given, state)
    seeds = seeds_for(seed, whole_number("paths", paths, 2))
    empty = State(queues=[[]] * given.num_servers, job=start.job)
    jobs = whole_number("horizon", horizon, 1)
    (costs, work), (base, base_work) = (_run(system, built, s, seeds, jobs) for s in (start, empty))
    apart = ~np.isclose(work, base_work).all(axis=1)
    if apart.mean() > 0.01:
        message = f"{apart.mean():.0%} of the paths had not merged by the horizon. Raise it."
        warnings.warn(message, QueueWarning, stacklevel=2)
    return Estimate.of(costs - base)


def _run(
    scenario: Scenario, policy: Policy, state: State, seeds: list[int], jobs: int
) -> tuple[Array, Array]:
    """Each path's cost, and its servers' work at the end."""
    simulator = Simulator(scenario, len(seeds), block=jobs)
    simulator.start(seeds)
    system, mean_gap = simulator.system, scenario.mean_batch / scenario.job_rate
    first_gaps = generator_for(seeds[0], Purpose.POLICY, 1).exponential(mean_gap, len(seeds))
    for env, gap in enumerate(first_gaps):
        write_state(simulator, env, state)
        run_for(system, env, 0.0 if state.job else gap)
    runner = Runner(simulator, policy)
    for job in range(jobs):
        simulator.align_setups(job)
        runner.advance(1)
    return system.ledger @ system.weights, np.sort(system.servers["work"], axis=1)
