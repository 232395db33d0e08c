"""Episodes from a random place in a log."""

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec

from qenvs import InputError, Trace
from qenvs.training import make_vec_env

ID = "qenvs/Dispatch-v0"
#: A job's size tells its place.
LOG = Trace(np.cumsum(np.arange(12.0)) * 2, np.arange(1.0, 13))


def places(observations, mean=6.5):
    return np.rint(np.asarray(observations)[..., 0] * mean - 1).astype(int).tolist()


def episode(env, seed=None):
    seen, rewards, ended = [env.reset(seed=seed)[0]], [], False
    while not ended:
        observation, reward, ended, _, _ = env.step(0)
        seen.append(observation)
        rewards.append(reward)
    return seen[:-1], rewards


def test_an_episode_is_the_replay_of_consecutive_jobs_from_any_start():
    env, starts = gym.make(ID, trace=LOG, window=5), []
    for seed in [0, *[None] * 60]:
        seen, rewards = episode(env, seed)
        starts.append(start := places(seen)[0])
        assert places(seen) == list(range(start, start + 5))
        if len(starts) < 8:
            assert rewards == episode(gym.make(ID, trace=LOG.part(start, start + 5)), 0)[1]
    assert set(starts) == set(range(8))
    assert [places(episode(env, seed)[0])[0] for seed in (0, None, None)] == starts[:3]


@pytest.mark.parametrize("window", [None, 3])
def test_a_split_env_never_shows_a_later_job(window):
    env = gym.make(ID, trace=LOG, split=0.5, window=window)
    seen = [env.reset(seed=0)[0]]
    for _ in range(100):
        observation, _, ended, _, _ = env.step(0)
        seen += [observation, env.reset()[0]] if ended else [observation]
    assert set(places(seen, mean=3.5)) == set(range(6))


def test_each_copy_of_a_vector_env_draws_as_a_single_env_with_its_seed():
    options = {"trace": LOG, "window": 4, "servers": 3}
    single = gym.make(ID, **options)
    expected = [[places(episode(single, s)[0])[0] for s in (seed, None)] for seed in range(5, 11)]
    vector, adapter = gym.make_vec(ID, 6, **options), make_vec_env(ID, 6, **options)
    adapter.seed(5)
    for first, step, steps in (
        (vector.reset(seed=5)[0], vector.step, 5),  # which resets a step later
        (adapter.reset(), adapter.step, 4),
    ):
        second = [step(np.zeros(6, np.int64))[0] for _ in range(steps)][-1]
        assert np.transpose([places(first), places(second)]).tolist() == expected


def test_a_spec_keeps_the_window_the_servers_and_the_split():
    env = gym.make(ID, trace=LOG, window=4, servers=3, split=0.75)
    again = gym.make(EnvSpec.from_json(env.spec.to_json()))
    assert again.unwrapped.scenario == env.unwrapped.scenario
    assert episode(again, 3)[1] == episode(env, 3)[1]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"window": 5}, "there is none"),
        ({"trace": LOG, "window": 13}, "only 12 jobs"),
        ({"trace": LOG, "window": 7, "split": 0.5}, "only 6 jobs"),
        ({"trace": LOG, "window": 0}, "window"),
    ],
)
def test_a_window_that_cannot_be_filled_is_refused(options, message):
    with pytest.raises(InputError, match=message):
        gym.make(ID, **options)
