"""The size-aware optimum, against closed forms, reference figures and the simulator."""

import math

import gymnasium as gym
import numpy as np
import pytest
from helpers import ATOMS, UNIFORM, agrees, simulate

from qenvs import Scenario, load_scenario
from qenvs.baselines import make_policy
from qenvs.baselines.optimum.solution import solve

pytestmark = pytest.mark.usefixtures("own_solutions")

HEAVY = {"law": "bounded_pareto", "low": 0.33959, "high": 1000, "alpha": 1.5}
SHORT_TAIL = HEAVY | {"high": 20}


@pytest.mark.parametrize(
    ("load", "reference", "standard_error"),
    [(0.5, 1.310, 0.0003), (0.8, 2.400, 0.002), (0.9, 3.95, 0.007)],
)
def test_the_reference_figures(load, reference, standard_error):
    found = solve("fcfs-exp", load=load)
    assert found.converged
    assert found.grid_error < 0.002 * reference
    assert abs(found.cost - reference) < 4 * standard_error + found.grid_error


@pytest.mark.parametrize(
    "size",
    [
        1.0,
        UNIFORM,
        ATOMS,
        HEAVY,
        HEAVY | {"high": 1e5},
        {"law": "lomax", "alpha": 3.0, "scale": 1.0},
        {"law": "lognormal", "sigma": 2.0, "mean": 1.0},
        {"law": "weibull", "shape": 0.4, "mean": 1.0},
    ],
    ids=str,
)
def test_one_server_obeys_pollaczek_khinchine(size):
    scenario = Scenario(load=0.8, size=size, servers=[{"speed": 2.0}])
    law = scenario.size_distribution.divided_by(2.0)
    exact = law.moment() + scenario.job_rate * law.moment(2) / (2 * 0.2)
    assert solve(scenario).cost == pytest.approx(exact, rel=1e-4)


@pytest.mark.parametrize("factor", [0.98, 1.02])
@pytest.mark.parametrize("switch_on", [0.0, 1.5])
def test_one_server_switches_off_above_the_threshold(factor, switch_on):
    rate, setup = 0.5, 2.0  # the load too, as the mean size is 1
    delay = setup + rate * setup**2 / 2
    running = factor * (rate * switch_on + rate * delay / (1 - rate))
    costs = {"response": 1, "running": running, "switch_on": switch_on}
    scenario = load_scenario("energy-single").replace(costs=costs)
    off = (1 - rate) / (1 + rate * setup)
    never = 2 + running / rate
    instant = 2 + delay / (1 + rate * setup) + running * (1 - off) / rate + switch_on * off
    assert solve(scenario).cost == pytest.approx(min(never, instant), rel=1e-5)
    found = simulate(scenario, ["optimal", "lwl+instant", "lwl+never"], 2_000, 2)
    same = found["lwl+instant" if factor > 1 else "lwl+never"]
    assert found["optimal"].costs == pytest.approx(same.costs, rel=1e-3)
    assert (found["optimal"].switch_rate.mean > 0) == (factor > 1)


@pytest.mark.parametrize(("count", "points"), [(2, None), (3, 24)])
def test_fixed_sizes_on_like_servers_give_least_work_left(count, points):
    scenario = Scenario(load=0.7, size=1.0, servers=[{"count": count}])
    solution = solve(scenario, points=points)
    found = simulate(scenario, [solution.policy, "lwl"], 20_000, 10)
    assert found["optimal"].costs == pytest.approx(found["lwl"].costs, rel=1e-3)
    assert agrees(found["lwl"].cost_per_job, solution.cost, solution.grid_error / 2)


RANDOM_SETUP = {"setup": {"law": "exponential", "mean": 1.0}, "switch_off": "instant"}
SYSTEMS = {
    "exponential": load_scenario("fcfs-exp"),
    "fixed sizes, unequal speeds": load_scenario("fcfs-fixed"),
    "a slow server": load_scenario("slow-server", load=0.6),
    "waiting": Scenario(load=0.7, size=ATOMS, costs={"waiting": 1, "backlog": 0.3}),
    "slowdown": load_scenario("slowdown-fcfs").replace(load=0.6, size=SHORT_TAIL),
    "priorities": load_scenario("priorities", load=0.6),
    "sizes by server": load_scenario("specialised"),
    "own holding costs": Scenario(load=0.6, holding_cost=ATOMS, costs={"holding": 1}),
    "dedicated input": Scenario(classes=[{"rate": 0.6, "servers": [1]}, {"rate": 0.7}]),
    "refusal": Scenario(load=0.8, allow_refusal=True, costs={"response": 1, "blocking": 4}),
    "energy": load_scenario("energy-two", load=0.3),
    "priced switching, random setup": Scenario(
        load=0.3,
        servers=[RANDOM_SETUP, RANDOM_SETUP | {"speed": 0.5, "costs": {"running": 1.5}}],
        costs={"response": 1, "running": 3, "sleeping": 0.2, "switch_on": 0.3, "switch_off": 0.2},
    ),
}


@pytest.mark.parametrize("scenario", SYSTEMS.values(), ids=SYSTEMS)
def test_the_policy_attains_the_cost_and_no_rival_beats_it(scenario):
    solution = solve(scenario, points=20 if scenario.num_servers == 3 else 32)
    rivals = ["myopic+never", "myopic+instant"] if scenario.has_power_states else ["myopic", "fpi"]
    found = simulate(scenario, [solution.policy, *rivals], 10_000, 20)
    assert solution.converged
    assert solution.grid_error < 0.05 * solution.cost
    assert agrees(found["optimal"].cost_per_job, solution.cost, solution.grid_error / 4)

    assert found.yardstick["kind"] == "optimum"
    for rival in rivals:
        behind = found.difference(rival, "optimal")
        assert behind.mean > -behind.ci95


def test_the_grid_error_covers_a_finer_grid_with_a_heavy_tail():
    scenario = Scenario(load=0.8, size=HEAVY, servers=[{}, {"speed": 0.5}])
    coarse, fine = solve(scenario, points=32), solve(scenario, points=64)
    assert abs(coarse.cost - fine.cost) < coarse.grid_error
    assert fine.grid_error < coarse.grid_error / 2


def test_the_unit_of_time_does_not_matter():
    tiny = Scenario(load=0.8, size={"law": "exponential", "mean": 1e-9})
    assert solve(tiny).cost == pytest.approx(1e-9 * solve("fcfs-exp").cost, rel=1e-4)


def test_a_backlog_far_past_the_grid_is_avoided():
    env = gym.make("qenvs/Dispatch-v0")
    policy = make_policy("optimal", env)
    for queues, expected in (([[1e12], [3.0]], 1), ([[1e9], [1e12]], 0)):
        env.reset(seed=0, options={"state": {"queues": queues, "job": 1.0}})
        assert policy.act(env) == expected


@pytest.mark.parametrize("running", [0, 50])
def test_a_server_is_woken_ahead_of_need_if_energy_is_cheap(running):
    scenario = load_scenario("energy-wake", load=0.3)
    scenario = scenario.replace(costs={"waiting": 1, "running": running})
    env = gym.make("qenvs/DispatchSwitchOff-v0", scenario=scenario)
    env.reset(seed=0, options={"state": {"queues": [[0.2], {"on": False}], "job": 0.1}})
    stays_on = running == 0
    assert make_policy("optimal:20", env).act(env).tolist() == [0, stays_on, stays_on]


def test_the_switching_policy_earns_its_cost_in_an_env():
    solution = solve("energy-two", load=0.3, points=32)
    envs = gym.make_vec("qenvs/DispatchSwitchOff-v0", 128, scenario="energy-two", load=0.3)
    envs.reset(seed=0)
    policy = solution.policy
    costs = np.mean([envs.step(policy.act(envs))[4]["cost"] for _ in range(1200)][200:], axis=0)
    error = costs.std(ddof=1) / math.sqrt(len(costs))
    assert abs(costs.mean() - solution.cost) < 4 * error + solution.grid_error
