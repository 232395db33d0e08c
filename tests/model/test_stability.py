import itertools
import subprocess
import sys

import numpy as np
import pytest

from qenvs import Scenario, load_scenario
from qenvs.model import bottleneck, scenario_names
from qenvs.model.bottleneck import find_bottleneck

TIED = {"name": "tied", "rate": 1.2, "servers": [0]}
FULL_AT_5 = {"servers": [{}, {"capacity": 5}], "costs": {"response": 1, "blocking": 1}}


@pytest.mark.parametrize(
    ("fields", "words"),
    [
        ({"load": 1.1}, "The load is 1.1, so queues grow under any policy."),
        ({"load": 1.0, "drain_after": 9}, "The load is 1, so queues build up until the jobs end."),
        ({"classes": [TIED, {"rate": 0.1}]}, "1.2 at server 0, from the class 'tied' "),
        ({"classes": [TIED, {"rate": 9}], **FULL_AT_5}, "1.2 at server 0, from the class 'tied' "),
        ({"load": 0.6, "classes": [{"size_factors": [2, 2]}]}, "1.2 at servers 0 and 1"),
        # The pace is 1 + 1/10 at best, though the class is small at one server.
        ({"classes": [{"rate": 1.65, "size_factors": [1, 10]}]}, "1.5 at servers 0 and 1"),
        (
            {
                "servers": [{"channels": 2}, {"speed": 0.5}, {"speed": 10}],
                "classes": [
                    {"name": "a", "rate": 1.9, "servers": [0]},
                    {"name": "free", "rate": 1},
                    {"name": "b", "rate": 0.85, "servers": [0, 1]},
                ],
            },
            "1.1 at servers 0 and 1, from the classes 'a' and 'b' ",
        ),
        (
            {"servers": [{"count": 50}], "classes": [{"rate": 40, "servers": list(range(20))}]},
            "2 at servers 0, 1, 2, 3, 4 and 15 more",
        ),
    ],
)
def test_an_overload_is_named_with_its_true_load(fields, words):
    scenario = Scenario(**fields)
    assert scenario.is_overloaded
    assert words in scenario.overload_warning


@pytest.mark.parametrize(
    "fields",
    [
        {"load": 1.5, "classes": [{"size_factors": [0.5, 0.5]}]},
        {"load": 1.9, "classes": [{"size_factors": [0.5, 9]}, {"size_factors": [9, 0.5]}]},
        {"classes": [TIED], "servers": [{"channels": 2}, {}]},
        {"classes": [TIED], "allow_refusal": True, "costs": {"blocking": 1}},
        {"classes": [TIED | {"servers": [1]}], **FULL_AT_5},
        {"classes": [TIED | {"rate": 0.9999}, {"rate": 0.9999}]},
        {"load": 3.0, **FULL_AT_5},
    ],
)
def test_a_system_with_a_stable_routing_has_no_warning(fields):
    scenario = Scenario(**fields)
    assert (scenario.is_overloaded, scenario.overload_warning) == (False, None)


def test_no_named_scenario_is_overloaded():
    assert not any(load_scenario(name).is_overloaded for name in scenario_names())


@pytest.mark.parametrize("load", [0.999, 1.0, 1.3])
def test_the_load_is_that_of_the_worst_set_of_classes(load):
    rng = np.random.default_rng(0)
    for _ in range(30):
        eligible = (rng.random((5, 6)) < 0.3) | np.eye(5, 6, dtype=bool)
        work, speeds = rng.random(5), rng.random(6) + 0.1
        sets = [list(own) for n in range(1, 6) for own in itertools.combinations(range(5), n)]
        loads = [work[own].sum() / speeds[eligible[own].any(axis=0)].sum() for own in sets]
        found = find_bottleneck(work * load / max(loads), speeds, eligible * 1.0)
        assert (found.load >= bottleneck.FULL) == (load >= 1)
        if load >= 1:
            assert found.load == pytest.approx(load)
            assert found.classes.tolist() == sets[np.argmax(loads)]


def test_the_bounds_for_large_systems_enclose_the_linear_programme(monkeypatch):
    rng = np.random.default_rng(0)
    system = rng.random(20) * 20, rng.random(60) + 0.5, rng.lognormal(size=(20, 60)) / 5
    exact = find_bottleneck(*system).load
    monkeypatch.setattr(bottleneck, "_MOST_EXACT_PAIRS", 0)
    found = find_bottleneck(*system)
    assert 1 < 0.99 * exact < found.load <= exact <= found.reachable < 1.01 * exact


def test_the_largest_system_is_judged():
    classes = [{"rate": 9, "servers": list(range(10 * n, 10 * n + 10))} for n in range(1000)]
    classes[7]["rate"] = 12
    warning = Scenario(servers=[{"count": 10_000}], classes=classes).overload_warning
    assert "1.2 at servers 70, 71, 72, 73, 74 and 5 more, from the class 'class7'" in warning


def test_usual_scenarios_need_no_optimiser():
    code = (
        "import sys, qenvs\n"
        "for name in ('fcfs-exp', 'dedicated', 'specialised'):\n"
        "    assert qenvs.load_scenario(name).overload_warning is None\n"
        "assert qenvs.load_scenario('fcfs-exp', load=2).overload_warning\n"
        "assert 'scipy.optimize' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", code], check=True)
