"""The same actions in other spaces, against the envs' own form."""

import itertools

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.spaces import Discrete, MultiDiscrete
from gymnasium.utils.env_checker import check_env, data_equivalence

from qenvs import InputError, LimitError, load_scenario
from qenvs.baselines import compare, make_policy
from qenvs.envs import View

SWITCH, BOTH = "qenvs/SwitchOff-v0", "qenvs/DispatchSwitchOff-v0"
CLASSES = {
    "load": 0.3,
    "servers": [{"count": 3, "setup": 1.0}],
    "classes": [{"servers": [1, 2]}, {"servers": [0]}],
    "allow_refusal": True,
    "costs": {"response": 1, "blocking": 7, "running": 1},
}
PARTS = {SWITCH: [2, 2, 2], BOTH: [4, 2, 2, 2]}


def every_action(id):
    return list(itertools.product(*map(range, PARTS[id])))


@pytest.mark.parametrize("id", PARTS)
def test_every_action_does_the_same_in_each_form(id):
    own, several, one = (
        gym.make(id, scenario=CLASSES, action_form=form)
        for form in (None, "multidiscrete", "discrete")
    )
    actions = every_action(id)
    assert several.action_space == MultiDiscrete(PARTS[id])
    assert one.action_space == Discrete(len(actions))
    check_env(several, skip_render_check=True)
    check_env(one, skip_render_check=True)
    for env in (own, several, one):
        env.reset(seed=0)
    for number in np.random.default_rng(0).permutation(5 * len(actions)) % len(actions):
        expected = own.step(actions[number])
        assert data_equivalence(several.step(actions[number]), expected, exact=True)
        assert data_equivalence(one.step(number), expected, exact=True)
        marks = np.split(own.action_masks(), np.cumsum(PARTS[id])[:-1])
        allowed = [all(mark[at] for mark, at in zip(marks, a, strict=True)) for a in actions]
        assert one.action_masks().tolist() == allowed
        assert np.array_equal(several.action_masks(), own.action_masks())


@pytest.mark.parametrize("id", [SWITCH, BOTH])
@pytest.mark.parametrize("form", ["multidiscrete", "discrete"])
@pytest.mark.parametrize("make", [gym.make, lambda id, **given: gym.make_vec(id, 3, **given)])
def test_a_built_in_policy_acts_in_each_form(id, form, make):
    costs = []
    for chosen in (None, form):
        env = make(id, scenario="energy-mixed", sort_servers=True, action_form=chosen)
        policy, total = make_policy("myopic+1.5", env), 0
        env.reset(seed=0)
        for _ in range(100):
            action = policy.act(env)
            assert action in env.action_space
            total += env.step(action)[4]["cost"]
        costs.append(total)
    assert np.array_equal(*costs)


@pytest.mark.parametrize("batched", [False, True])
def test_compare_scores_an_agent_that_gives_one_number_as_the_env_does(batched):
    def agent(observation):
        return (observation[..., 0] * 1000).astype(int) % 8

    scenario = load_scenario("energy-two").replace(drain_after=200)
    env = gym.make(BOTH, scenario=scenario, action_form="discrete")
    observation, total = env.reset(seed=4)[0], 0
    for _ in range(200):
        observation, reward, *_ = env.step(agent(observation))
        total -= reward
    policy = make_policy(agent, env, batched=batched)
    found = compare(scenario, [policy], replications=2, seed=4)
    assert found["agent"].costs[0] == pytest.approx(total / 200, rel=1e-9)


@pytest.mark.parametrize("action", [8, -1, [0, 1, 1]])
def test_a_number_past_the_last_action_is_refused(action):
    env = gym.make(BOTH, action_form="discrete")
    env.reset(seed=0)
    with pytest.raises(InputError, match="a whole number from 0 to 7,"):
        env.step(action)


@pytest.mark.parametrize(("id", "count"), [(SWITCH, 17), (BOTH, 13), (SWITCH, 64), (BOTH, 2000)])
def test_too_many_actions_to_list_are_refused_by_name(id, count):
    scenario = {"load": 0.5, "servers": [{"count": count}]}
    with pytest.raises(LimitError, match=rf"action_form='discrete'.*2\^{count}.*multidiscrete"):
        gym.make(id, scenario=scenario, action_form="discrete")


@pytest.mark.parametrize("form", ["multidiscrete", "discrete"])
def test_dispatching_alone_stays_discrete(form):
    assert gym.make("qenvs/Dispatch-v0", action_form=form).action_space == Discrete(2)


def test_the_default_form_adds_no_key_to_a_saved_view():
    assert "action_form" not in View().to_dict()
    assert View(**View(action_form="discrete").to_dict()).action_form == "discrete"
