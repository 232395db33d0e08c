"""Gymnasium's contract for `np_random` and `np_random_seed`."""

import copy

import gymnasium as gym
import numpy as np
import pytest

from qenvs import InputError

ID = "qenvs/Dispatch-v0"


@pytest.fixture(params=["single", "vector"])
def make(request):
    if request.param == "single":
        return lambda: gym.wrappers.TimeLimit(gym.make(ID), 9)
    return lambda: gym.make_vec(ID, 3)


def firsts(env, seed=None):
    return [env.reset(seed=seed)[0].tolist(), env.reset()[0].tolist()]


def test_an_unseeded_run_is_repeated_by_its_np_random_seed(make):
    env = make()
    twin = copy.deepcopy(env)
    seen = firsts(env)
    assert seen != firsts(twin)
    assert firsts(make(), env.np_random_seed) == seen


def test_a_seed_sets_both_and_draws_from_np_random_leave_the_jobs_alone(make):
    env = make()
    first = env.reset(seed=7)[0].tolist()
    assert env.np_random.random() == np.random.default_rng(7).random()
    assert [first, env.reset()[0].tolist()] == firsts(make(), 7)
    assert env.np_random_seed == 7


def test_an_assigned_generator_decides_the_episodes_until_a_seed_is_given(make):
    fresh, used, other = make(), make(), make()
    used.reset(seed=0)
    for env, seed in ((fresh, 1), (used, 1), (other, 2)):
        env.np_random = np.random.default_rng(seed)
    seen = firsts(fresh)
    assert seen == firsts(used) != firsts(other)
    assert seen[0] != seen[1]
    assert used.np_random_seed == -1
    assert firsts(used, 3) == firsts(make(), 3)


@pytest.mark.parametrize("mode", ["NextStep", "SameStep"])
def test_each_copy_has_its_own_as_in_gymnasiums_vector_env(mode):
    native = gym.make_vec(ID, 3, autoreset_mode=mode, max_jobs=2)
    sync = gym.make_vec(ID, 3, "sync", {"autoreset_mode": mode}, max_jobs=2)
    runs = []
    for envs in (native, sync):
        envs.reset(seed=5)
        envs.reset(seed=[1, 2, 3], options={"reset_mask": np.array([False, True, False])})
        assert envs.get_attr("np_random_seed") == (5, 2, 7)
        run = [generator.random() for generator in envs.get_attr("np_random")]
        envs.set_attr("np_random", [np.random.default_rng(seed) for seed in range(3)])
        runs.append(run + [envs.step([0, 1, 0])[0].tolist() for _ in range(7)])
    assert runs[0] == runs[1]
    with pytest.raises(InputError, match="Generator, not 5"):
        native.np_random = 5
