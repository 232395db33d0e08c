"""Long runs of the engine against exact means."""

import math

import pytest
from helpers import ATOMS, DISCIPLINES, EXPONENTIAL, UNIFORM, agrees, simulate

from qenvs.model import Deadline, Power, Saturating, Scenario
from qenvs.theory import BatchQueue, ExponentialQueue, Queue, StaticPolicy

PARETO = {"law": "bounded_pareto", "low": 0.5, "high": 20, "alpha": 1.5}


def alone(scenario, **options):
    return simulate(scenario, ["lwl"], **options)[0]


@pytest.mark.parametrize("discipline", DISCIPLINES)
@pytest.mark.parametrize("size", [PARETO, ATOMS, EXPONENTIAL], ids=lambda law: law["law"])
def test_mean_response_waiting_and_slowdown(discipline, size):
    result = alone({"arrival_rate": 0.5, "size": size, "servers": [{"discipline": discipline}]})
    assert agrees(result.response_time, Queue(0.5, size, discipline).mean_cost)
    assert agrees(result.waiting_time, Queue(0.5, size, discipline, cost="waiting").mean_cost)
    assert agrees(result.utilisation, Queue(0.5, size, discipline).load)
    if size is EXPONENTIAL and discipline in ("fcfs", "spt"):
        assert result.slowdown.infinite
    else:
        assert agrees(result.slowdown, Queue(0.5, size, discipline, cost="slowdown").mean_cost)


def test_quantiles_of_mm1_are_exponential():
    result = alone({"load": 0.5, "servers": [{}]})
    for estimate, share in ((result.p50, 0.5), (result.p95, 0.95), (result.p99, 0.99)):
        assert agrees(estimate, -2 * math.log(1 - share))


def test_renewal_arrivals_give_the_gm1_mean():
    root = 0.5  # of σ = exp(−(1 − σ) × gap)
    for _ in range(200):
        root = math.exp(-(1 - root) * 1.5)
    result = alone({"arrivals": {"process": "renewal", "gap": 1.5}, "servers": [{}]})
    assert agrees(result.response_time, 1 / (1 - root))


@pytest.mark.parametrize(
    "setup", [2.0, {"law": "exponential", "mean": 2.0}], ids=["fixed", "random"]
)
@pytest.mark.parametrize(("discipline", "size"), [("fcfs", UNIFORM), ("lcfs", ATOMS), ("ps", 1.0)])
def test_means_with_setup(discipline, size, setup):
    server = {"discipline": discipline, "setup": setup, "switch_off": "instant"}
    costs = {"response": 1, "running": 3, "sleeping": 1, "switch_on": 2, "switch_off": 5}
    scenario = Scenario(arrival_rate=0.5, size=size, servers=[server], costs=costs)
    result, off = alone(scenario), (1 - scenario.offered_load) / (1 + 0.5 * 2.0)
    assert agrees(result.response_time, Queue(0.5, size, discipline, setup=setup).mean_cost)
    assert agrees(result.components["running"], 3 * (1 - off) / 0.5)
    assert agrees(result.switch_rate, 0.5 * off)
    assert agrees(result.servers_on, 1 - off)
    assert agrees(result.cost_per_job, StaticPolicy(scenario, "rnd-rho").mean_cost)


def test_batch_means_for_every_kind_of_cost():
    batch, setup = {"law": "geometric", "mean": 2}, {"law": "uniform", "low": 0, "high": 2}
    penalties = [Power(exponent=2), Deadline(deadline=3, of="response"), Saturating(theta=0.3)]
    costs = {"response": 1, "backlog": 1, "backlog_squared": 1}
    costs["penalties"] = [*penalties, lambda waiting, time: math.sqrt(waiting) * time]
    server = {"setup": setup, "switch_off": "instant"}
    scenario = Scenario(arrival_rate=0.5, size=UNIFORM, batch=batch, servers=[server], costs=costs)
    result, exact = alone(scenario), BatchQueue(0.25, UNIFORM, batch_size=batch, setup=setup)
    assert agrees(result.response_time, exact.mean_response_time)
    assert agrees(result.switch_rate, exact.switch_rate)
    assert agrees(result.components["backlog"], exact.mean_backlog(1) / 0.5)
    assert agrees(result.components["backlog_squared"], exact.mean_backlog(2) / 0.5)
    for penalty in scenario.costs.penalties:
        assert agrees(result.components[penalty.label], exact.mean_cost(penalty))
    assert agrees(result.cost_per_job, StaticPolicy(scenario, "rnd-rho").mean_cost)


def test_shortest_first_batches_wait_less_on_the_same_jobs():
    scenario = Scenario(load=0.5, batch=2, servers=[{}])
    given, ordered = (alone(scenario.replace(batch_order=o)) for o in ("given", "shortest-first"))
    # Half the jobs wait for the shorter of two sizes, with mean 1/2, in place of either one.
    saving = given.response_time.mean - ordered.response_time.mean
    assert saving == pytest.approx(0.25, abs=4 * 0.5 / math.sqrt(given.jobs / 2))


@pytest.mark.parametrize(
    ("discipline", "size"), [("fcfs", EXPONENTIAL), ("lcfs", UNIFORM), ("ps", 1)]
)
def test_instant_off_and_never_off_cross_at_the_threshold(discipline, size):
    threshold = Queue(0.5, size, discipline, setup=2, switch_on=1).switch_off_threshold

    def saving(running):
        costs = {"response": 1, "running": running, "switch_on": 1}
        servers = [{"discipline": discipline, "setup": 2}]
        scenario = Scenario(arrival_rate=0.5, size=size, servers=servers, costs=costs)
        return simulate(scenario, ["lwl+never", "lwl+instant"]).difference(
            "lwl+never", "lwl+instant"
        )

    below, at, above = (saving(threshold * factor) for factor in (0.9, 1, 1.1))
    assert below.mean + below.ci95 < 0 < above.mean - above.ci95
    assert abs(at.mean) <= 2 * at.ci95


def erlang_b(servers, offered):
    terms = [offered**n / math.factorial(n) for n in range(servers + 1)]
    return terms[-1] / sum(terms)


def station(size=EXPONENTIAL, **fields):
    costs = {"response": 1, "blocking": 1}
    return {"arrival_rate": 2.4, "size": size, "servers": [fields], "costs": costs}


@pytest.mark.parametrize("size", [EXPONENTIAL, UNIFORM], ids=lambda law: law["law"])
def test_erlang_b_whatever_the_size_law(size):
    assert agrees(alone(station(size, channels=3, capacity=3)).blocking, erlang_b(3, 2.4))


def test_erlang_c():
    waits = erlang_b(3, 2.4) / (1 - 0.8 * (1 - erlang_b(3, 2.4)))
    late = {"costs": {"penalties": [Deadline(deadline=0)]}}
    result = alone(station(channels=3) | late)
    assert agrees(result.cost_per_job, waits)
    assert agrees(result.waiting_time, waits / (3 - 2.4))


def test_mmsk():
    result, exact = (
        alone(station(channels=3, capacity=7)),
        ExponentialQueue(2.4, 1, servers=3, capacity=7),
    )
    assert agrees(result.blocking, exact.blocking_probability)
    assert agrees(result.response_time, exact.mean_response_time)


@pytest.mark.parametrize("name", ["rnd-uniform", "rnd-rho", "rnd-opt", "sita-e", "sita-opt"])
@pytest.mark.parametrize("size", [UNIFORM, ATOMS], ids=lambda law: law["law"])
def test_static_policies_cost_what_the_theory_says(name, size):
    servers = [{"speed": 1.5}, {"discipline": "srpt"}, {"discipline": "lcfs"}]
    scenario = Scenario(load=0.6, size=size, servers=servers, costs={"slowdown": 1, "waiting": 1})
    result = simulate(scenario, [name])[0]
    assert agrees(result.cost_per_job, result.exact_cost)
    assert result.server_utilisation == pytest.approx(StaticPolicy(scenario, name).loads, abs=0.01)
