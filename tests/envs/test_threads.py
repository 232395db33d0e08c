"""`threads=` shares a vector env's work, and changes no number."""

import copy

import gymnasium as gym
import numpy as np
import pytest

from qenvs import InputError


def steps(envs, count, seed=0):
    envs.action_space.seed(seed)
    return [envs.step(envs.action_space.sample()) for _ in range(count)]


@pytest.mark.parametrize(
    ("name", "settings"),
    [
        ("Dispatch", {"shaping": "sita-es", "sort_servers": True}),
        ("Dispatch", {"scenario": "srpt-exp", "observation": "values"}),
        ("Dispatch", {"scenario": "stale-reports"}),
        ("SwitchOff", {"scenario": "energy-two", "dispatch": "power-of-d"}),
        ("SwitchOff", {"scenario": "energy-two", "dispatch": "round-robin"}),
        ("DispatchSwitchOff", {"scenario": "batch-energy"}),
    ],
)
def test_threads_give_the_same_steps(name, settings):
    runs = []
    for threads in (1, 3):
        envs = gym.make_vec(f"qenvs/{name}-v0", 200, threads=threads, max_jobs=40, **settings)
        envs.reset(seed=5)
        runs.append(steps(envs, 60) + steps(copy.deepcopy(envs), 5))
    np.testing.assert_equal(*runs)


def test_a_bad_action_in_the_last_part_leaves_all_parts_as_they_were():
    envs = gym.make_vec("qenvs/Dispatch-v0", 4, threads=2)
    envs.reset(seed=0)
    before = envs.call("get_state")
    with pytest.raises(InputError, match="action"):
        envs.step(np.array([0, 0, 0, 2]))
    assert envs.call("get_state") == before


@pytest.mark.parametrize("threads", [0, -1, 1.5, "two"])
def test_a_bad_number_of_threads(threads):
    with pytest.raises(InputError, match="threads"):
        gym.make_vec("qenvs/Dispatch-v0", 4, threads=threads)
