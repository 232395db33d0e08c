"""CARD, DICE and guardrails, against their rules written out plainly."""

import copy
import math
from collections import defaultdict

import gymnasium as gym
import numpy as np
import pytest
from helpers import simulate, usual_of
from scipy import optimize

from qenvs import InputError, NotApplicableError, Scenario, load_scenario
from qenvs.baselines import make_policy
from qenvs.baselines.runner import search

pytestmark = pytest.mark.usefixtures("own_solutions")

ID = "qenvs/Dispatch-v0"
TRACE = {"trace": {"arrivals": [0, 1, 2], "sizes": [1, 2, 1]}}


def like(count, discipline="fcfs"):
    return Scenario(load=0.8, servers=[{"count": count, "discipline": discipline}])


def decisions(scenario, name, steps=300, **options):
    """Each job's size, the backlogs that it found and its server, over two episodes."""
    env = gym.make(ID, scenario=scenario)
    policy = make_policy(name, env, **options)
    for seed in range(2):
        env.reset(seed=seed)
        for step in range(steps):
            state, action = env.unwrapped.get_state(), policy.act(env)
            assert policy.act(env) == action
            backlogs = [sum(job.remaining for job in queue.jobs) for queue in state.queues]
            yield step, state.job.size, backlogs, action
            env.step(action)


def test_card_with_two_servers():
    for _, size, backlogs, action in decisions(like(2), "card:0.8/2.5/1.5"):
        is_short = size < 0.8 or (size <= 2.5 and min(backlogs) <= 1.5)
        assert backlogs[action] == (min if is_short else max)(backlogs)


def test_card_with_three_servers():
    def work_below(size):
        return 1 - (1 + size) * math.exp(-size)

    halfway = (work_below(0.7) + work_below(3.0)) / 2
    middle, ranks = optimize.brentq(lambda x: work_below(x) - halfway, 0, 9), set()
    for _, size, backlogs, action in decisions(like(3), "card", low=0.7, high=3.0, threshold=1.0):
        ordered = sorted(backlogs)
        if size < middle:
            rank = 0 if size < 0.7 or ordered[0] <= 1 else 1
        else:
            rank = 1 if size <= 3 and ordered[1] <= middle / 0.7 else 2
        assert backlogs[action] == ordered[rank]
        ranks.add(rank)
    assert ranks == {0, 1, 2}


@pytest.mark.parametrize(("thresholds", "options"), [([3], {}), ([3, 6, 12], {"spread": 4})])
def test_dice(thresholds, options):
    for _, size, backlogs, action in decisions(like(len(thresholds) + 1), "dice:3", **options):
        ranked = zip(sorted(backlogs), [*thresholds, math.inf], strict=True)
        assert backlogs[action] == next(work for work, most in ranked if work + size <= most)


@pytest.mark.parametrize("base", ["lwl", "rnd-uniform", "round-robin"])
def test_guardrails(base):
    ratio, overruled = 1 + 1 / (1 + math.log(1 / 0.2)), 0
    found = decisions(like(3, "srpt"), f"guardrails:{base}", tightness=1.5)
    for step, size, backlogs, action in found:
        if step == 0:
            counters = defaultdict(lambda: np.zeros(3))
        for own in counters.values():
            own[np.equal(backlogs, 0)] = own.min()
        rank = math.floor(math.log(size, ratio))
        own = counters[rank]
        allowed = np.flatnonzero(own - own.min() + size < 1.5 * ratio ** (rank + 1))
        assert action in allowed
        if base == "lwl":
            assert backlogs[action] == min(backlogs[index] for index in allowed)
        if base == "round-robin":
            assert action == step % 3 if step % 3 in allowed else own[action] < own.min() + 1e-9
        overruled += len(allowed) < 3
        own[action] += size
    assert overruled > 100


def test_guardrails_remember_each_env_apart():
    policy = copy.deepcopy(make_policy("guardrails", "srpt-exp", tightness=1))
    together = gym.make_vec(ID, 3, scenario="srpt-exp")
    alone = gym.make(ID, scenario="srpt-exp")
    together.reset(seed=[5, 6, 7])
    alone.reset(seed=6)
    for _ in range(300):
        actions = policy.act(together)
        assert actions[1] == policy.act(alone)
        together.step(actions)
        alone.step(actions[1])
    runs = [simulate("srpt-exp", [policy], 2_000, 4, workers=n)[0].costs for n in (1, 2)]
    assert runs[0] == runs[1]


def test_guardrails_help_a_random_split():
    found = simulate("srpt-exp", ["guardrails:rnd-uniform", "rnd-uniform"], 10_000, 10)
    gain = found.difference("rnd-uniform", "guardrails:rnd-uniform")
    assert gain.mean > 4 * gain.ci95


def test_tuning_reaches_the_reference_parameters_costs(monkeypatch):
    references = {"card": "card:1.49/2.69/1.8", "dice": "dice:4"}
    found = simulate("fcfs-exp", [*references, *references.values()], 50_000)
    for tuned, reference in references.items():
        behind = found.difference(tuned, reference)
        assert behind.mean < 2 * behind.ci95
    monkeypatch.setattr(search, "trial_cost", None)
    assert make_policy("card", "fcfs-exp").details == found["card"].details


def test_only_missing_parameters_are_tuned():
    details = make_policy("card", "fcfs-exp", low=1.0, high=3.0).details
    assert (details["low"], details["high"], details["tuned"]) == (1, 3, "threshold")


def test_unlike_servers_keep_their_order():
    found = list(decisions("slow-server", "card:1/2/0", steps=100))
    assert all(action == (size > 2) for _, size, _, action in found if not 1 <= size <= 2)
    assert make_policy("card:1/2/0", "slow-server").approximations


def test_a_trace_takes_given_parameters():
    found = simulate(TRACE, ["card:1/2/1", "dice:3", "guardrails"], None, None)
    assert all("tuned" not in result.details for result in found.results)


@pytest.mark.parametrize(
    ("name", "scenario", "words"),
    [
        ("card", TRACE, "very trace.*card:LOW/HIGH/THRESHOLD"),
        ("dice", {"load": 1.2}, "overloaded"),
        ("dice", "energy-single", "two servers"),
        ("card", "base-stations", "every server open"),
        ("guardrails", "dedicated", "every server open"),
        ("guardrails:optimal", "energy-two", "leave switching alone"),
    ],
)
def test_what_does_not_apply(name, scenario, words):
    with pytest.raises(NotApplicableError, match=words):
        make_policy(name, scenario)
    assert usual_of(load_scenario(scenario), "card", "dice", "guardrails") == []


@pytest.mark.parametrize(
    ("name", "options", "words"),
    [
        ("card:1/2", {}, "LOW/HIGH/THRESHOLD"),
        ("card:1/2/3", {"low": 1}, "or give options"),
        ("card:3/2/1", {}, "above high"),
        ("dice:soon", {}, "must be a number"),
        ("dice:-1", {}, "0 or more"),
        ("dice", {"spread": 2}, "three servers"),
        ("guardrails", {"tightness": 0.5}, "1 or more"),
        ("guardrails:lwr", {}, "Did you mean 'lwl'"),
    ],
)
def test_bad_parameters(name, options, words):
    with pytest.raises(InputError, match=words):
        make_policy(name, "fcfs-exp", **options)
