"""Stable-Baselines3's models get the inputs, masks and state that their own loop gives them."""

import copy

import numpy as np
import pytest
import torch
from gymnasium import wrappers
from own_loops import JOBS, SEED, UNEQUAL, Recorder, assert_same_run, make, scored, vector_loop
from sb3_contrib import MaskablePPO, RecurrentPPO
from sb3_contrib.common.wrappers import ActionMasker
from stable_baselines3 import PPO
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env import (
    DummyVecEnv,
    SubprocVecEnv,
    VecFrameStack,
    VecMonitor,
    VecNormalize,
)

from qenvs import InputError
from qenvs.baselines import make_policy
from qenvs.training import make_vec_env

SMALL = {"n_steps": 16, "batch_size": 16, "n_epochs": 1, "seed": 0, "device": "cpu"}


def noting(model):
    """The first row of each call's observations, state and masks, and of its actions."""
    calls, predict = [], model.policy.predict

    def noted(observation, state, episode_start, deterministic, **masks):
        actions, after = predict(observation, state, episode_start, deterministic, **masks)
        memory = None if state is None else [part[:, 0] for part in state]
        first = [mask[0] for mask in masks.values()]
        calls.append(copy.deepcopy((observation[0], memory, first, actions[0])))
        return actions, after

    model.policy.predict = noted
    return calls


def own_loop(model, envs, **masks):
    envs.seed(SEED)
    observations, state = envs.reset(), None
    for job in range(JOBS):
        extra = {key: np.array(envs.env_method("action_masks")) for key in masks}
        starts = np.full(envs.num_envs, job == 0)
        actions, state = model.predict(observations, state, starts, deterministic=True, **extra)
        observations = envs.step(actions)[0]


def check(model, envs, given=None, **masks):
    calls = noting(model)
    found = scored(envs if given is None else given, model)
    ours, calls[:] = list(calls), []
    if scaling := model.get_vec_normalize_env():
        scaling.training = False
    if isinstance(envs, VecNormalize):
        envs.training = False
    own_loop(model, envs, **masks)
    assert_same_run(ours, calls)
    return found


def test_a_loaded_model_is_given_the_normalised_observations(tmp_path):
    envs = VecNormalize(make_vec_env("dispatch", 1, scenario=UNEQUAL))
    PPO("MlpPolicy", envs, **SMALL).learn(32).save(tmp_path / "model")
    model, mean = PPO.load(tmp_path / "model"), envs.obs_rms.mean.copy()
    scored(UNEQUAL, make_policy(model, envs))
    assert envs.training
    np.testing.assert_array_equal(envs.obs_rms.mean, mean)
    assert check(model, envs).approximate == []
    with pytest.raises(InputError, match="trained on changed observations"):
        scored(UNEQUAL, model)
    assert "this env has no such wrapper" in scored(make(), model).approximate[0]


@pytest.mark.parametrize("given", [UNEQUAL, make(), wrappers.FlattenObservation(make())])
def test_a_model_keeps_the_normaliser_that_it_holds(given):
    envs = VecNormalize(VecMonitor(DummyVecEnv([make])))
    check(PPO("MlpPolicy", envs, **SMALL).learn(16), envs, given)


def test_frame_stacks_and_the_wrappers_under_them_are_honoured(tmp_path):
    def one():
        env = wrappers.TransformObservation(make(), np.sqrt, None)
        return Monitor(env, str(tmp_path / "monitor.csv"))

    envs = VecNormalize(VecFrameStack(DummyVecEnv([one]), 3))
    model = PPO("MlpPolicy", envs, **SMALL).learn(16)
    assert check(model, envs).details == {
        "wrappers": "TransformObservation, VecFrameStack, VecNormalize"
    }
    assert scored(envs, model, replications=3).costs[0] == scored(envs, model).costs[0]
    envs.close()


def test_a_function_plays_through_the_wrappers_of_many_copies():
    envs = VecFrameStack(make_vec_env("dispatch", 5, scenario=UNEQUAL), 2)
    scored(envs, ours := Recorder())
    vector_loop(envs, theirs := Recorder())
    assert_same_run(ours.runs[0], theirs.runs[0])


def test_a_recurrent_model_is_given_its_state():
    envs = DummyVecEnv([make])
    model = RecurrentPPO("MlpLstmPolicy", envs, policy_kwargs={"lstm_hidden_size": 4}, **SMALL)
    check(model, envs)
    calls = noting(model)
    scored(envs, model, replications=2)
    assert calls[0][1] is None
    assert np.any(calls[5][1][0])


def test_the_mask_is_that_of_the_outermost_wrapper():
    def only_the_emptiest(env):
        return np.eye(3, dtype=bool)[np.argmin([len(q.jobs) for q in env.get_state().queues])]

    envs = DummyVecEnv([lambda: ActionMasker(make(), only_the_emptiest)])
    found = check(MaskablePPO("MlpPolicy", envs, **SMALL), envs, action_masks=True)
    assert found.costs == scored(UNEQUAL, "jsq").costs


def test_envs_in_other_processes_are_honoured_and_a_closed_one_is_marked():
    def one():
        return Monitor(wrappers.TransformObservation(make(), lambda seen: seen / 2, None))

    envs = VecNormalize(SubprocVecEnv([one], start_method="fork"))
    model = PPO("MlpPolicy", envs, **SMALL).learn(16)
    try:
        assert check(model, envs, UNEQUAL).approximate == []
    finally:
        envs.close()
    found = scored(UNEQUAL, model)
    assert found.approximate[0].startswith("its env is closed")
    assert found.details == {"wrappers": "VecNormalize"}
    with pytest.raises(InputError, match="SubprocVecEnv is closed"):
        make_policy(model, envs)


def test_a_model_is_marked_away_from_its_own_scenario_or_with_no_env():
    model = PPO("MlpPolicy", make("fcfs-exp"), **SMALL)
    assert scored("fcfs-exp", model, load=0.5).approximate == ["its own env has load 0.8"]
    assert scored("fcfs-exp", model.policy).approximate[0].startswith("it came without an env")


def test_a_bare_network_is_refused_with_the_function_to_write():
    net = torch.nn.Linear(4, 3)
    with pytest.raises(InputError, match=r"Linear is a torch module.*argmax"):
        scored(UNEQUAL, net)
    as_told = lambda observation: net(torch.as_tensor(observation)).argmax(-1).numpy()  # noqa: E731
    assert scored(UNEQUAL, as_told).jobs == JOBS
