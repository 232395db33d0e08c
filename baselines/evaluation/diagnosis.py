"""Telling when a run's numbers cannot be taken at face value."""

import math
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from qenvs.baselines.results.estimate import Estimate
from qenvs.baselines.runner.replication import Outcome, Window
from qenvs.engine.policy import Policy
from qenvs.model.scenario import Scenario

#: A replication should last this many times as long as the queue takes to forget its state.
_RELAXATIONS = 50
#: Sizes that the whole run meets fewer times than this are too rare to have been averaged,
_RARE = 10
#: which matters if they carry this share of the moment that drives the mean.
_TAIL_SHARE = 0.05


def _blocks(scenario: Scenario) -> list[bool]:
    """For each kind of server, whether a job can wait behind a longer one."""
    return [server.discipline in ("fcfs", "spt") for server in scenario.servers]


@lru_cache(maxsize=64)
def infinite_means(scenario: Scenario) -> frozenset[str]:
    """The measures whose true mean is infinite under any policy that does not lose jobs."""
    law, found = scenario.size_distribution, set()
    jobs_wait = all(
        blocks and server.capacity != server.channels
        for blocks, server in zip(_blocks(scenario), scenario.servers, strict=True)
    )
    always_sets_up = all(s.idle_limit < math.inf and s.setup.moment() > 0 for s in scenario.servers)
    if (jobs_wait or always_sets_up) and law.moment(-1) == math.inf:
        found.add("slowdown")
    is_lone = scenario.num_servers == 1 == scenario.servers[0].channels
    is_endless = not (scenario.episode_jobs or scenario.can_lose_jobs)
    if jobs_wait and is_lone and is_endless and law.moment(2) == math.inf:
        found |= {"response", "waiting", "slowdown", "holding"}
    return frozenset(found)


def run_warnings(scenario: Scenario, window: Window, replications: int) -> list[str]:
    """What holds for every policy."""
    found = []
    if scenario.is_overloaded:
        outcome = (
            "queues build up until the jobs end"
            if scenario.episode_jobs
            else "costs grow with the run"
        )
        found.append(f"Unstable: the load is {scenario.offered_load:.3g}, so {outcome}. Lower it.")
    if scenario.trace:
        return found
    may_wait = "slowdown" in infinite_means(scenario) or any(_blocks(scenario))
    if scenario.costs.slowdown and may_wait and scenario.size_distribution.moment(-1) == math.inf:
        found.append(
            "Mean slowdown is infinite wherever a job can wait, since E[1/X] is: a tiny job "
            "can queue behind a long one. Use sizes bounded away from 0, or preemption."
        )
    return (
        found
        + _length_warnings(scenario, window)
        + _tail_warnings(scenario, window.jobs * replications)
    )


def _needed_jobs(scenario: Scenario, load: float) -> float:
    """In heavy traffic a queue forgets its state over (c_a² + c_s²) / (1 − ρ)² jobs."""
    law, batch = scenario.size_distribution, scenario.batch
    sizes = law.moment(2) / law.moment() ** 2 - 1
    arrivals = scenario.arrivals.variability * scenario.mean_batch
    arrivals += batch.moment(2) / batch.moment() - batch.moment() if batch else 0.0
    # What an infinite variance does is for the warning on tails to say.
    variability = sum(part if math.isfinite(part) else 1.0 for part in (arrivals, sizes))
    return _RELAXATIONS * max(variability / (1 - load) ** 2, scenario.num_servers)


def _length_warnings(scenario: Scenario, window: Window) -> list[str]:
    if scenario.episode_jobs or scenario.offered_load >= 1:
        return []
    needed = _needed_jobs(scenario, 0 if scenario.can_lose_jobs else scenario.offered_load)
    if window.jobs >= needed:
        return []
    return [
        f"Too short for load {scenario.offered_load:.3g}: the start from empty biases the means "
        f"low. Use {float(f'{needed:.1g}'):,.0f} jobs or more per replication."
    ]


def _tail_warnings(scenario: Scenario, jobs: int) -> list[str]:
    law, costs = scenario.size_distribution, scenario.costs
    if not (costs.response or costs.waiting or costs.holding or any(_blocks(scenario))):
        return []
    power = 2 if any(_blocks(scenario)) else 1
    if law.moment(2) == math.inf:
        if power == 2 and not scenario.episode_jobs:
            return [
                "E[X²] is infinite, so mean waiting is infinite unless spare servers absorb the "
                "longest jobs, and no interval holds. Bound the sizes, or set drain_after."
            ]
        return [
            "Sizes have infinite variance, so intervals of means are rough; paired ones less so."
        ]
    rare = law.quantile(max(1 - _RARE / jobs, 0.5))
    share = float(law.partial_moment(power, rare)) / law.moment(power)
    if share <= _TAIL_SHARE:
        return []
    return [
        f"Too short for its tail: sizes above {rare:.3g} come about {_RARE} times in the whole run "
        f"but carry {share:.0%} of E[X{'²' * (power - 1)}], so means tend to be low. Use more jobs."
    ]


def policy_warnings(
    policy: Policy, scenario: Scenario, window: Window, outcomes: Sequence[Outcome]
) -> list[str]:
    if scenario.is_overloaded or scenario.job_rate == math.inf:
        return []
    static = policy.static
    if static and static.scenario == scenario and not static.split.switches_roles:
        for server in static.servers:
            if not server.is_stable:
                return [f"Unstable: server {server.index} gets load {server.load:.3g}."]
    loads = np.array([outcome.offered for outcome in outcomes])
    busiest = int(loads.mean(axis=0).argmax())
    load = Estimate.of(loads[:, busiest])
    if load.mean and load.ci95 is not None and load.mean - 2 * load.ci95 > 1.001:
        return [f"Unstable: server {busiest} gets load {load.mean:.3g}."]
    if _keeps_growing(outcomes):
        return ["Unstable, or far from settled: the backlog grows all through the run."]
    cut_short = sum(outcome.cut_short for outcome in outcomes)
    if cut_short:
        return [
            f"{cut_short:,} measured jobs outlasted {window.cooldown:,} further arrivals and "
            "were finished with no more, so the cost is a little low."
        ]
    return []


def _keeps_growing(outcomes: Sequence[Outcome]) -> bool:
    """Whether, in most runs, the last quarter's backlog stays well above the first quarter's."""
    backlogs = np.array([outcome.backlogs for outcome in outcomes])
    quarter = backlogs.shape[1] // 4
    if not quarter:
        return False
    grew = backlogs[:, -quarter:].min(axis=1) > 1.5 * backlogs[:, :quarter].max(axis=1)
    return bool(grew.mean() > 0.5)
