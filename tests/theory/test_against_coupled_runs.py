"""Each value function against the engine: two starts, the same arrivals, until they merge."""

import numpy as np
import pytest
from helpers import ATOMS, EXPONENTIAL, UNIFORM
from scipy import stats

from qenvs.baselines import relative_value
from qenvs.model import Deadline, Power, Scenario
from qenvs.theory import QueuedJob, SlowServerQueue, StaticPolicy

JOBS = [
    QueuedJob(remaining=0.3, size=1.0, holding_cost=3),
    1.0,
    QueuedJob(remaining=1.0, holding_cost=0.5),
]
HELD = {"holding_cost": {"law": "uniform", "low": 0, "high": 3}, "costs": {"holding": 1}}
SLOWDOWN = {"costs": {"slowdown": 1, "waiting": 0.5}}
ENERGY = {"response": 1, "running": 2, "sleeping": 0.5, "switch_on": 1, "switch_off": 2}
SLEEPS = {"setup": {"law": "uniform", "low": 0, "high": 2}, "switch_off": "instant"}
PENALTIES = [Power(exponent=2, of="response", weight=0.1), Deadline(deadline=2.2, weight=5)]


def check(scenario, state, base="rnd-rho"):
    policy = StaticPolicy(scenario, base)
    assert not policy.approximations
    simulated = relative_value(scenario, base, state, paths=3000, horizon=300)
    assert simulated.ci95 < 0.06 * abs(simulated.mean)
    assert abs(policy.value(state) - simulated.mean) <= 2 * simulated.ci95


def single(discipline, size, server=None, **fields):
    return Scenario(
        load=0.5, size=size, servers=[{"discipline": discipline, **(server or {})}], **fields
    )


@pytest.mark.parametrize("discipline", ["fcfs", "lcfs", "spt", "srpt", "sptp"])
@pytest.mark.parametrize(
    ("size", "fields"), [(UNIFORM, SLOWDOWN), (ATOMS, HELD)], ids=["density", "atoms"]
)
def test_ordered_disciplines(discipline, size, fields):
    check(single(discipline, size, **fields), [JOBS])


@pytest.mark.parametrize(("size", "fields"), [(1.0, {}), (1.0, HELD), (EXPONENTIAL, {})])
def test_processor_sharing(size, fields):
    check(single("ps", size, **fields), [JOBS])


@pytest.mark.parametrize(("discipline", "size"), [("fcfs", UNIFORM), ("lcfs", ATOMS), ("ps", 1.0)])
@pytest.mark.parametrize(
    "queue", [JOBS, {"jobs": [1.0, 1.0], "setup_left": 0.8}], ids=["busy", "setup"]
)
def test_setup_and_energy(discipline, size, queue):
    check(single(discipline, size, SLEEPS, costs=ENERGY), [queue])


def test_batches_penalties_and_backlog_costs():
    costs = {
        "waiting": 1,
        "running": 1,
        "backlog": 1,
        "backlog_squared": 0.1,
        "penalties": PENALTIES,
    }
    scenario = Scenario(load=0.4, size=UNIFORM, batch=2, servers=[{}, SLEEPS], costs=costs)
    # The run starts between arrivals, so its first batch is whole.
    check(scenario, [[2.0, 3.0], {"jobs": [4.0], "setup_left": 1.0}])


def test_a_system_split_by_size_with_unequal_speeds_and_classes():
    classes = [{"holding_cost": 4, "size": UNIFORM}, {"size": ATOMS}]
    servers = [{"discipline": "srpt"}, {"speed": 2}]
    check(
        Scenario(load=0.5, classes=classes, servers=servers, costs={"holding": 1}),
        [JOBS, JOBS],
        "sita-e",
    )


@pytest.mark.filterwarnings("ignore:This number is approximate. PS is taken")
def test_an_admission_cost_is_a_difference_of_values():
    for discipline in ("fcfs", "lcfs", "spt", "srpt", "sptp", "ps"):
        policy = StaticPolicy(single(discipline, UNIFORM, **SLOWDOWN), "rnd-rho")
        joined = [0.8, *JOBS] if discipline == "lcfs" else [*JOBS, 0.8]
        difference = policy.value([joined]) - policy.value([JOBS])
        assert policy.admission_costs([JOBS], 0.8)[0] == pytest.approx(difference, rel=1e-12)


def test_the_threshold_rule_on_like_servers_is_mm2():
    assert SlowServerQueue(1.6, 1, 1).mean_response_time(1) == pytest.approx(1 / (1 - 0.8**2))


def test_the_threshold_rule_against_its_own_chain_simulated():
    queue, runs = SlowServerQueue(0.6, 1, 0.2), 400
    rng, threshold = np.random.default_rng(0), queue.best_threshold
    jobs, slow, total = np.zeros((3, runs))
    for tick in range(3000):
        event = rng.choice(3, runs, p=np.array([0.6, 1, 0.2]) / 1.8)
        jobs, slow = np.maximum(jobs + (event == 0) - (event == 1), 0), slow * (event != 2)
        starts = (slow == 0) & (jobs - 1 >= threshold)
        jobs, slow = jobs - starts, slow + starts
        total += (jobs + slow) * (tick >= 500)
    responses = total / 2500 / 0.6
    assert threshold > 1
    assert abs(responses.mean() - queue.mean_response_time(threshold)) <= 4 * stats.sem(responses)
