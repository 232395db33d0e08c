"""FB, SEPT and Gittins, which know no sizes; and servers that let jobs wait before they wake."""

from fractions import Fraction

import numpy as np
import plain_simulator as plain
import pytest
from helpers import EXPONENTIAL, UNIFORM, agrees
from helpers import simulate as measured

from qenvs import InputError, NotApplicableError, Scenario, Server
from qenvs.baselines import make_policy, simulate
from qenvs.baselines.results.estimate import Estimate
from qenvs.envs import DispatchEnv
from qenvs.model.gittins import rank_pieces
from qenvs.model.law_input import as_law

MIXED = {"law": "hyperexponential", "means": [0.25, 4.0], "probabilities": [0.8, 0.2]}
PARETO = {"law": "pareto", "low": 0.6, "alpha": 2.5}
TWO_SIZES = {"law": "discrete", "values": [1.0, 6.0], "probabilities": [0.75, 0.25]}


def alone(size=EXPONENTIAL, load=0.5, costs=None, **server):
    return Scenario(load=load, size=size, servers=[server], costs=costs or {"response": 1})


def result(scenario, jobs=20_000):
    return measured(scenario, ["rnd-uniform"], jobs=jobs)[0]


def jobs_of(scenario):
    return simulate(scenario, "rnd-uniform", jobs=300, progress=False).jobs


@pytest.mark.parametrize(("size", "exact"), [(EXPONENTIAL, 2), (1.0, 3)])
def test_fb_meets_its_closed_form(size, exact):
    found = result(alone(size, discipline="fb"))
    assert agrees(found.response_time, exact)
    assert found.exact_cost == pytest.approx(exact, 1e-4)


def with_classes(discipline):
    classes = [{"rate": 0.2, "size": 2.0, "holding_cost": 6}, {"rate": 0.3, "size": EXPONENTIAL}]
    return Scenario(classes=classes, servers=[{"discipline": discipline}], costs={"holding": 1})


def test_sept_serves_by_holding_cost_over_mean_size():
    """Cobham's formula, with the long and dear jobs first."""
    residual = (0.2 * 4 + 0.3 * 2) / 2
    exact = 0.4 * 6 * (2 + residual / 0.6) + 0.6 * (1 + residual / 0.6 / 0.3)
    found = result(with_classes("sept"))
    assert agrees(found.cost_per_job, exact)
    assert found.exact_cost == pytest.approx(exact)


def replayed(jobs, server):
    for number, (time, size) in enumerate(zip(jobs["arrival"], jobs["size"], strict=True)):
        server.run_until(Fraction(time))
        kind = jobs["class"][number] if "class" in jobs else 0
        server.jobs.append(
            plain.Job(number, server.now, Fraction(size), 1, Fraction(size), kind=kind)
        )
        server.rates()
        yield server.jobs[-1]
    server.run_until(server.now + server.backlog)


def test_sept_job_by_job():
    jobs = jobs_of(with_classes("sept"))
    peers = list(replayed(jobs, plain.Server("sept")))
    assert jobs["departure"] == pytest.approx([float(job.done) for job in peers])


def test_gittins_job_by_job_where_the_rank_jumps():
    """A new job ends after 1 with a chance of 3/4. One that does not has 5 to go."""

    def rank(had):
        return ((1 - had) * Fraction(4, 3), 1 - had) if had < 1 else (6 - had, 6 - had)

    jobs = jobs_of(alone(TWO_SIZES, 0.9, discipline="gittins"))
    peers = list(replayed(jobs, plain.Server("gittins", rank=rank)))
    for name, field in (("start", "began"), ("departure", "done")):
        assert jobs[name] == pytest.approx([float(getattr(job, field)) for job in peers])


@pytest.mark.parametrize(
    ("size", "same"),
    [(UNIFORM, "fcfs"), (1.0, "fcfs"), (EXPONENTIAL, "fcfs"), ({"law": "lomax", "alpha": 3}, "fb")],
)
def test_gittins_is_fcfs_or_fb_where_the_hazard_rate_is_monotone(size, same):
    own, other = (jobs_of(alone(size, 0.9, discipline=name)) for name in ("gittins", same))
    assert own["departure"] == pytest.approx(other["departure"])


def test_the_rank_of_a_pareto_law_falls_and_then_rises_as_a_over_alpha():
    starts, ranks, slopes = np.array(rank_pieces(as_law(PARETO).distribution)).T
    had = np.array([0.0, 0.6, 1.0, 10.0, 1e4])
    piece = np.searchsorted(starts, had + 1e-2, "right") - 1
    found = ranks[piece] + slopes[piece] * (had - starts[piece])
    ends = np.geomspace(0.61, 100, 10_000)
    at_first = ((1 - 0.4 * (0.6 / ends) ** 1.5) / (1 - (0.6 / ends) ** 2.5)).min()
    assert found == pytest.approx([at_first, *had[1:] / 2.5], rel=0.02)


@pytest.mark.parametrize("size", [MIXED, UNIFORM, PARETO])
def test_gittins_is_no_worse_than_the_other_blind_disciplines(size):
    own, *others = (
        np.array(result(alone(size, 0.7, discipline=name), 2000).costs)
        for name in ("gittins", "fcfs", "ps", "fb")
    )
    leads = [Estimate.of(own - other) for other in others]
    assert all(lead.mean <= 2 * lead.ci95 + 1e-9 for lead in leads)
    assert sum(lead.mean + lead.ci95 < -1e-6 for lead in leads) >= 2


@pytest.mark.parametrize(
    ("wake", "added"),
    [
        ({"jobs": 4}, 3 / (2 * 0.5)),
        ({"every": 5.0}, 2.5),
        ({"work": 2.5}, 2 / (2 * 0.5)),  # of fixed sizes, it takes three
    ],
)
def test_a_wake_rule_adds_what_its_formula_says(wake, added):
    found = result(alone(1.0, wake=wake))
    assert agrees(found.waiting_time, 0.5 + added)
    assert found.exact_cost is None


def test_deeper_sleep_has_its_own_price_and_setup():
    """An off spell is Exp(λ), and is deep from 2 on. Then come a setup S and a busy period."""
    deep, rate = np.exp(-1.0), 0.5
    setup, square = 1 + 2 * deep, 1 + 8 * deep
    server = {"setup": 1, "deeper_sleep": [{"after": 2, "setup": 3, "sleeping": 0.25}]}
    found = result(alone(costs={"response": 1, "sleeping": 1}, **server))
    assert agrees(found.response_time, 2 + (2 * setup + rate * square) / (2 + 2 * rate * setup))
    jobs_in_a_cycle = (1 + rate * setup) / (1 - rate)
    assert agrees(found.components["sleeping"], (1 - 0.75 * deep) / rate / jobs_in_a_cycle)


def test_an_env_shows_and_restores_an_off_server_that_holds_jobs():
    scenario = alone(wake={"jobs": 3}, deeper_sleep=[{"after": 9, "setup": 1}])
    env = DispatchEnv(scenario, render_mode="ansi")
    env.reset(seed=0)
    observation, *_, info = env.step(0)
    seen = dict(zip(env.observation_names, observation, strict=True))
    assert (seen["server0.count"], seen["server0.on"]) == (1, 0)
    assert seen["server0.off_time"] == pytest.approx(info["dt"]) == info["cost"]
    assert "off" in env.render()
    state = env.get_state()
    env.reset(options={"state": state})
    assert env.get_state() == state
    with pytest.raises(InputError, match="wake rule"):
        DispatchEnv(alone()).reset(options={"state": state})


@pytest.mark.parametrize("discipline", ["sept", "fb", "gittins"])
def test_policies_are_marked_or_refused(discipline):
    scenario = alone(MIXED, 0.7, count=2, discipline=discipline)
    found = measured(scenario, ["fpi", "greedy", "rnd-uniform"], jobs=2000)
    assert found[2].policy == "rnd-uniform"
    assert any(discipline in note for note in found["fpi"].approximate)
    assert bool(found["greedy"].approximate) == (discipline == "gittins")
    with pytest.raises(NotApplicableError, match="Use fpi"):
        make_policy("myopic", scenario)


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"wake": {"jobs": 2, "work": 1}}, "exactly one"),
        ({"wake": {}}, "exactly one"),
        ({"wake": {"jobs": 5}, "capacity": 3}, "above the capacity"),
        ({"deeper_sleep": [{"after": 2, "setup": 1}, {"after": 1, "setup": 2}]}, "rising"),
        ({"discipline": "fb", "channels": 2}, "station"),
    ],
)
def test_a_bad_server_is_named(fields, message):
    with pytest.raises(InputError, match=message):
        Server(**fields)
