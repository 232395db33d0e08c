"""`tune`, on policies whose best parameters are known."""

import math

import pytest

from qenvs import InputError, NotApplicableError, Scenario
from qenvs.baselines.evaluation.tuning import tune
from qenvs.baselines.runner import search, trials
from qenvs.model.seeds import TRAINING, TUNING
from qenvs.theory import StaticPolicy

pytestmark = pytest.mark.usefixtures("own_solutions")

UNEQUAL = Scenario(load=0.5, servers=[{"speed": 2.0}, {"speed": 1.0}])


def test_the_best_random_split_is_found():
    def split(share):
        return StaticPolicy(UNEQUAL, probabilities=[share, 1 - share])

    def exact(share):
        return share / (2 - 1.5 * share) + (1 - share) / (1 - 1.5 * (1 - share))

    best = (2 - math.sqrt(2) * 1.5 / (math.sqrt(2) + 1)) / 1.5  # the square-root rule
    found = tune(split, UNEQUAL, {"share": (0.4, 1.0)}, jobs=100_000)
    assert exact(found.parameters["share"]) < 1.005 * exact(best)
    assert found.policy.details == found.parameters
    assert found.cost == trials.trial_cost(found.policy, 100_000)


def test_the_search_follows_a_slanted_valley(monkeypatch):
    def cost(at, *_):
        return (at["a"] - at["b"] - 1) ** 2 + (at["a"] + 2) ** 2 + math.log(at["c"] / 30) ** 2

    monkeypatch.setattr(search, "trial_cost", cost)
    found, _, count = search.search(dict, {"a": (-4, 4), "b": (-4, 4), "c": (0.01, 100)})
    assert found == pytest.approx({"a": -2, "b": -3, "c": 30}, rel=0.1)
    assert count < 100


def test_a_named_policy_is_tuned_on_seeds_of_its_own(monkeypatch):
    met, run = set(), trials.run_policies

    def watched(runs, window, seeds, *rest):
        met.update(seeds)
        return run(runs, window, seeds, *rest)

    monkeypatch.setattr(trials, "run_policies", watched)
    first, second = (tune("lwl-beta", UNEQUAL, {"beta": (0, 2)}, jobs=2_000) for _ in range(2))
    assert first.parameters == second.parameters
    assert first.policy.name == f"lwl-beta:{first.parameters['beta']:g}"
    assert met
    assert all(TUNING <= seed < TRAINING for seed in met)


@pytest.mark.parametrize(
    ("policy", "ranges", "words"),
    [
        ("lwl-beta", {}, "ranges must give"),
        ("lwl-beta", {"beta": (1, 0)}, "rising order"),
        ("lwl-beta", {"beta": (0, math.inf)}, "finite"),
        ("lwl-beta", {"beta": 3}, r"\(low, high\)"),
        ("lwl-beta", {"gamma": (0, 1)}, "does not take"),
        (lambda observation: 0, {"beta": (0, 1)}, "function of beta that returns a policy"),
        (7, {"beta": (0, 1)}, "function of beta"),
    ],
)
def test_bad_requests(policy, ranges, words):
    with pytest.raises(InputError, match=words):
        tune(policy, UNEQUAL, ranges)


def test_a_trace_is_never_tuned_on():
    with pytest.raises(NotApplicableError, match="very trace"):
        tune("lwl-beta", {"trace": {"arrivals": [0, 1], "sizes": [1, 1]}}, {"beta": (0, 1)})
