"""Evaluation loops as users write them, and an agent that notes all that passes through it."""

import copy

import gymnasium as gym
import numpy as np
from gymnasium.utils.env_checker import data_equivalence

from qenvs.baselines import compare

SEED, JOBS = 5, 60
UNEQUAL = {"load": 0.8, "servers": [{"speed": 2}, {"speed": 1}, {"speed": 1}]}


# Here, since a spawned worker can import this module, and not a test.
class Logarithm(gym.ObservationWrapper):
    def observation(self, observation):
        return np.log1p(np.abs(observation))


class Rotated(gym.ActionWrapper):
    def action(self, action):
        return (action + 1) % 3


def make(scenario=UNEQUAL, id="Dispatch", **settings):
    return gym.make(f"qenvs/{id}-v0", scenario=scenario, **settings)


def numbers_in(observation):
    if isinstance(observation, dict):
        return np.concatenate([numbers_in(part) for part in observation.values()])
    return np.asarray(observation, float).ravel()


class Recorder:
    """Its action turns on every digit that it sees, and on how many jobs it has seen."""

    def __init__(self, choices=3):
        self.choices, self.runs = choices, []

    def reset(self):
        self.runs.append([])

    def __call__(self, observation):
        seen = self.runs[-1]
        action = (int(np.abs(numbers_in(observation)).sum() * 1000) + len(seen)) % self.choices
        seen.append((copy.deepcopy(observation), action))
        return action


def single_loop(env, agent, steps=JOBS, seed=SEED):
    """The true cost of the episode so far."""
    agent.reset()
    observation, cost = env.reset(seed=seed)[0], 0.0
    for _ in range(steps):
        observation, _, terminated, _, info = env.step(agent(observation))
        cost += info["cost"]
        if terminated:
            break
    return cost


def vector_loop(envs, agent, steps=JOBS, seed=SEED):
    """The agent plays the first copy. Gymnasium's and SB3's vector envs both fit."""
    agent.reset()
    if isinstance(envs, gym.vector.VectorEnv):
        observations = envs.reset(seed=seed)[0]
    else:
        envs.seed(seed)
        observations = envs.reset()
    for _ in range(steps):
        actions = np.zeros(envs.num_envs, np.int64)
        actions[0] = agent(observations[0])
        observations = envs.step(actions)[0]


def scored(env, agent, **options):
    lengths = {"jobs": JOBS, "replications": 1, "warmup": 0, "seed": SEED} | options
    return compare(env, {"mine": agent}, references=[], progress=False, **lengths)["mine"]


def assert_same_run(in_compare, by_hand):
    """`compare` goes on a little past the last measured job."""
    shared = min(len(in_compare), len(by_hand))
    assert shared >= 10
    for ours, theirs in zip(in_compare[:shared], by_hand[:shared], strict=True):
        assert data_equivalence(ours, theirs, exact=True), (ours, theirs)


def is_tie(one, other):
    """The same costs, but for the order in which they were summed."""
    return np.allclose(one.costs, other.costs, rtol=1e-12, atol=0)
