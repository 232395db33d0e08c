import runpy
from pathlib import Path

import numpy as np

EXAMPLES = Path(__file__).parents[1] / "examples"


def result_of(name):
    return runpy.run_path(str(EXAMPLES / f"{name}.py"))["result"]


def test_plain_sb3_beats_a_random_split():
    lead = result_of("plain_sb3").difference("ppo", "rnd-uniform")
    assert lead.mean + lead.ci95 < 0


def test_the_vector_loop_finds_a_limit_that_beats_lwl():
    costs = result_of("vector_loop")
    assert abs(costs[np.inf] / (1 / (1 - 0.8**2)) - 1) < 0.05  # with no limit it is M/M/2
    assert min(costs, key=costs.get) == 4.0


def test_the_custom_policy_beats_lwl():
    lead = result_of("custom_policy").difference("long_jobs_apart", "lwl")
    assert lead.mean + lead.ci95 < 0


def test_fpi_beats_its_base_in_ones_own_scenario():
    costs = result_of("own_scenario")
    assert costs["fpi"] < costs["rnd-rho"]
