"""Mean response, waiting and slowdown, overall and by size, against closed forms and runs."""

import math

import numpy as np
import pytest
from helpers import ATOMS, EXPONENTIAL, UNIFORM, agrees, sample_agrees, simulate
from scipy import integrate

from qenvs import InputError, NotApplicableError, QueueWarning, Scenario, baselines
from qenvs.theory import ExponentialQueue, Queue, SlowServerQueue, StaticPolicy

SIZES = np.array(ATOMS["values"])
MEASURES = ("response_time", "waiting_time", "slowdown")


def two(discipline, speeds=(1, 0.5), server=None, **fields):
    servers = [{"speed": speed, "discipline": discipline} | (server or {}) for speed in speeds]
    return Scenario(**{"load": 0.6, "size": ATOMS, "servers": servers} | fields)


LOSSES = {"slowdown": 1, "blocking": 5}
CLASSES = [{"size_factors": [1, 3]}, {"rate": 2, "size_factors": [2, 1]}]
SYSTEMS = {
    **{name: (two(name), "rnd-sqrt") for name in ("fcfs", "lcfs", "ps", "spt", "srpt", "sptp")},
    "a split atom": (two("fcfs", (0.5, 2, 1)), "sita-e"),
    "setup": (two("lcfs", server={"setup": UNIFORM, "switch_off": "instant"}), "rnd-rho"),
    "batches": (two("fcfs", batch=3), "rnd-rho"),
    "classes": (two("srpt", classes=CLASSES, load=0.25), "rnd-uniform"),
    "losses": (two("ps", server={"capacity": 3}, costs=LOSSES), "rnd-uniform"),
}


@pytest.mark.parametrize(("scenario", "name"), SYSTEMS.values(), ids=SYSTEMS)
def test_the_means_of_a_split_are_those_of_its_jobs(scenario, name):
    policy = StaticPolicy(scenario, name)
    (result,) = simulate(scenario, [name], jobs=10_000)
    for measure in MEASURES:
        assert agrees(getattr(result, measure), getattr(policy, f"mean_{measure}")), measure
    assert agrees(result.cost_per_job, result.exact_cost)

    jobs, kind = baselines.simulate(scenario, name, jobs=100_000).jobs, len(scenario.flows) - 1
    stay = jobs["departure"] - jobs["arrival"]
    service = jobs["size"] / scenario.flows[kind].speeds[jobs["server"]]
    measured = (stay, stay - service, stay * scenario.total_speed / jobs["size"])
    is_counted = (jobs["server"] >= 0) & (jobs["class"] == kind if kind else True)
    for measure, values in zip(MEASURES, measured, strict=True):
        for size, exact in zip(SIZES, getattr(policy, measure)(SIZES, kind), strict=True):
            spans = np.array_split(values[is_counted & (jobs["size"] == size)], 20)
            assert sample_agrees([span.mean() for span in spans], exact), (measure, size)


def test_a_station_has_erlangs_wait_at_every_size():
    policy = StaticPolicy(Scenario(load=0.8, servers=[{"channels": 2}]), "rnd-rho")
    wait = 0.8**2 / (1 - 0.8**2)
    assert policy.waiting_time([0.1, 7.0]) == pytest.approx([wait, wait])
    assert (policy.mean_response_time, policy.mean_slowdown) == pytest.approx((1 + wait, math.inf))


def test_an_infinite_mean_spares_the_sizes_that_go_elsewhere():
    heavy = two("fcfs", (1, 1), size={"law": "pareto", "low": 1, "alpha": 1.5})
    policy = StaticPolicy(heavy, "sita-e")
    assert np.isfinite(policy.response_time([2.0, 100.0])).tolist() == [True, False]
    assert policy.mean_waiting_time == math.inf


@pytest.mark.parametrize("discipline", ["spt", "srpt", "sptp", "fb"])
def test_the_means_by_size_add_up_to_those_of_all_jobs(discipline):
    queue, x = Queue(0.8, UNIFORM, discipline), np.linspace(0.5, 1.5, 401)
    for measure in MEASURES:
        summed = integrate.simpson(getattr(queue, measure)(x), x=x)
        assert summed == pytest.approx(getattr(queue, f"mean_{measure}"), rel=1e-4)


def test_srpt_by_size_is_schrage_and_millers_formula():
    def spare(x):
        return 1 - 0.7 * (1 - (1 + x) * math.exp(-x))

    sizes = [0.01, 1.0, 5.0, 60.0]
    exact = [
        integrate.quad(lambda t: 1 / spare(t), 0, x)[0] + (1 - spare(x)) / spare(x) ** 2
        for x in sizes
    ]
    assert Queue(0.7, EXPONENTIAL, "srpt").response_time(sizes) == pytest.approx(exact, rel=1e-4)


def test_fb_at_half_load():
    assert Queue(0.5, EXPONENTIAL, "fb").mean_cost == pytest.approx(2, rel=1e-5)
    assert Queue(0.5, 1.0, "fb").mean_cost == pytest.approx(3)


def test_a_tail_too_rare_for_floats_still_counts():
    def fb_term(log_size):
        x = math.exp(log_size)
        first = (1 - (1 + x) ** -0.1) / 0.1
        second, spare = 2 * (((1 + x) ** 0.9 - 1) / 0.9 - first), 1 - 0.07 * first
        return (x / spare + 0.07 * second / (2 * spare**2)) * 1.1 * (1 + x) ** -2.1 * x

    exact = sum(integrate.quad(fb_term, start, start + 10)[0] for start in range(-20, 300, 10))
    queue = Queue(0.07, {"law": "lomax", "alpha": 1.1}, "fb")
    assert queue.mean_cost == pytest.approx(exact, rel=1e-2)


def stays_under_fb(gaps, sizes):
    """The jobs that have had the least service share the server."""
    had, stays, arrived, now = {}, np.zeros(len(sizes)), np.zeros(len(sizes)), 0.0
    for number, left in enumerate([*gaps[1:], math.inf]):
        had[number], arrived[number] = 0.0, now
        while had and left > 0:
            least = min(had.values())
            served = [job for job in had if had[job] == least]
            goal = min([sizes[job] for job in served] + [a for a in had.values() if a > least])
            level = min(goal, least + left / len(served))
            span = (level - least) * len(served) if level == goal else left
            now, left = now + span, left - span
            for job in served:
                had[job] = level
                if level == sizes[job]:
                    stays[job] = now - arrived[job]
                    del had[job]
        now += left
    return stays


def test_fb_by_size_is_that_of_a_plain_run():
    rng = np.random.default_rng(0)
    sizes = rng.choice(SIZES, 40_000, p=ATOMS["probabilities"])
    stays = stays_under_fb(rng.exponential(2, len(sizes)).tolist(), sizes.tolist())
    for size, exact in zip(SIZES, Queue(0.5, ATOMS, "fb").response_time(SIZES), strict=True):
        spans = np.array_split(stays[sizes == size], 20)
        assert sample_agrees([span.mean() for span in spans], exact)


@pytest.mark.parametrize("size", [UNIFORM, {"law": "lognormal", "mean": 1, "sigma": 1.3}])
def test_ps_has_an_exact_cost_for_any_sizes(size):
    (result,) = simulate(two("ps", (1, 1), size=size), ["rnd-rho"], jobs=100, replications=2)
    assert result.exact_cost == pytest.approx(1 / (1 - 0.6))


def test_the_means_do_not_depend_on_the_cost():
    queue = Queue(0.5, 1.0, cost="waiting", setup=2.0, running=3.0)
    wait, share_on = 0.5 + 1.5, 0.75
    assert (queue.mean_waiting_time, queue.mean_response_time) == pytest.approx((wait, wait + 1))
    assert queue.mean_cost == pytest.approx(wait + 3 * share_on / 0.5)


def test_a_size_outside_the_formula_warns():
    queue = Queue(0.5, 1.0, "ps", setup=2.0)
    assert queue.response_time(1.0) == pytest.approx(2 + 1.5 * 1.5)
    with pytest.warns(QueueWarning, match="fixed sizes only"):
        queue.response_time(3.0)
    with pytest.warns(QueueWarning, match="role switching"):
        StaticPolicy("fcfs-exp", "sita-es").slowdown(1.0)


def test_fifo_and_lifo_are_names():
    assert [Queue(0.5, 1.0, name).mean_cost for name in ("FIFO", "lifo")] == [1.5, 2.0]
    counted = ExponentialQueue(0.5, 1.0)
    assert counted.holding_value("lifo", [1, 2], 1) == (1 + 2 * 2) / 0.5


def test_arrays_stand_for_states_jobs_and_samples():
    queue, sizes = Queue(0.5, np.array([0.5, 1.5])), np.array([[1.0, 2.0, 3.0]])
    assert queue.mean_waiting_time == pytest.approx(0.5 * 1.25)
    assert queue.value(np.array([1, 2])) == pytest.approx(1 + 3 + 9 / 2)
    assert queue.admission_cost(np.array([2.0]), sizes) == pytest.approx(
        2 + 3 * sizes + sizes**2 / 2
    )
    assert queue.response_time(sizes).shape == (1, 3)

    split, state = StaticPolicy("fcfs-exp", "sita-e"), [[3.0], [1.0]]
    for ask in (split.admission_costs, lambda *given: split.lookahead_costs(*given, 1)):
        each = [ask(state, size).tolist() for size in (1.0, 2.0, 3.0)]
        assert ask(np.array(state), sizes).tolist() == [each]
    slow = SlowServerQueue(0.6, 1.0, 0.2)
    assert slow.mean_response_time(np.arange(1, 6)).argmin() + 1 == slow.best_threshold


@pytest.mark.parametrize(
    ("ask", "error", "message"),
    [
        (lambda: Queue(0.5, 1).slowdown([1, 0]), InputError, "size must be from"),
        (lambda: Queue(0.5, 1).response_time(math.nan), InputError, "size must hold"),
        (lambda: Queue(0.5, 1, "fbb"), InputError, "Did you mean 'fb'"),
        (lambda: Queue(0.5, 1, "fb").value([1]), NotApplicableError, "no value function"),
        (lambda: Queue(0, 1).mean_slowdown, NotApplicableError, "no arrivals"),
        (lambda: StaticPolicy("priorities", "rnd-rho").slowdown(1), InputError, "from 0 to 1"),
        (lambda: StaticPolicy("fcfs-exp", "rnd-rho").slowdown(1, 1), InputError, "from 0 to 0"),
        (
            lambda: StaticPolicy("fcfs-fixed", "rnd-uniform").response_time(1),
            NotApplicableError,
            "server 1 is unstable.*rnd-rho",
        ),
    ],
)
def test_what_has_no_mean_is_refused(ask, error, message):
    with pytest.raises(error, match=message):
        ask()
