"""The batch queue against exact special cases and a simulation of Lindley's recursion."""

import math

import numpy as np
import pytest

from qenvs.errors import InputError, NotApplicableError
from qenvs.model.costs import CustomPenalty, Deadline, Power, Saturating
from qenvs.model.distributions import Atoms, Mixture
from qenvs.model.laws import Discrete, Exponential, Geometric, Pareto, Uniform
from qenvs.theory.batches.queue import BatchQueue
from qenvs.theory.batches.sizes import thinned_batches

RATE, START = 0.25, 4.0
SERVICE, SETUP = Uniform(low=0.5, high=1.5), Uniform(low=0, high=2)
SIZES = Discrete(values=(1, 2, 4), probabilities=(0.5, 0.3, 0.2))
QUEUE = BatchQueue(RATE, SERVICE, batch_size=SIZES, setup=SETUP)
MIXED_SERVICE = Mixture([Exponential().distribution, Atoms([1.0])], [2, 1])
QUEUES = {
    "uniform": QUEUE,
    "fixed": BatchQueue(0.2, 1, batch_size=3, setup=2),
    "slice": BatchQueue(
        0.2, MIXED_SERVICE.cut([0.2, 0.9])[0].divided_by(0.7), batch_size=SIZES, setup=Exponential()
    ),
}
JOB_COSTS = {
    Power(exponent=2, of="response", weight=0.5): lambda w, x: 0.5 * (w + x) ** 2,
    Saturating(theta=0.3, of="response"): lambda w, x: 1 - np.exp(-0.3 * (w + x)),
    Deadline(deadline=2.5): lambda w, x: w > 2.5,
    Deadline(deadline=3, of="response"): lambda w, x: w + x > 3,
    CustomPenalty(function=lambda w, x: math.sqrt(w) / x): lambda w, x: np.sqrt(w) / x,
}
TESTS = ("means", "deviation", "slope")


@pytest.fixture(scope="module")
def simulation():
    """Each cost, by arrival, by start (empty, then START) and by run, on common arrivals."""
    generator, runs = np.random.default_rng(1), 30_000
    backlog, steps = np.repeat([[0.0], [START]], runs, axis=1), []
    for _ in range(70):
        gap = generator.exponential(1 / RATE, runs)
        left = np.maximum(backlog - gap, 0)
        costs = {p: (backlog ** (p + 1) - left ** (p + 1)) / (p + 1) for p in (1, 2)}
        costs["energy"] = 2 * (backlog - left) + 3 * (left == 0)
        backlog = np.where(left > 0, left, SETUP.sample(generator, runs))
        size = SIZES.sample(generator, runs)
        for position in range(4):
            time, exists = SERVICE.sample(generator, runs), position < size
            for penalty, cost in JOB_COSTS.items():
                costs[penalty] = costs.get(penalty, 0) + exists * cost(backlog, time)
            backlog = backlog + exists * time
        steps.append({name: cost.astype(np.float32) for name, cost in costs.items()})
    return {name: np.array([step[name] for step in steps]) for name in steps[0]}


def assert_simulated(costs, rate, value):
    for samples, exact in (
        (RATE * costs[30:, 0].mean(axis=0, dtype=float), rate),
        ((costs[:, 1] - costs[:, 0]).sum(axis=0, dtype=float), value),
    ):
        error = samples.std() / math.sqrt(len(samples))
        assert error < 0.03 * abs(exact)
        assert samples.mean() == pytest.approx(exact, abs=4 * error)


@pytest.mark.parametrize("penalty", JOB_COSTS, ids=lambda penalty: penalty.label)
def test_job_costs_match_simulation(simulation, penalty):
    rate = QUEUE.job_rate * QUEUE.mean_cost(penalty)
    assert_simulated(simulation[penalty], rate, QUEUE.value(penalty, START))


@pytest.mark.parametrize("power", [1, 2])
def test_backlog_costs_match_simulation(simulation, power):
    value = QUEUE.backlog_value(power, START)
    assert_simulated(simulation[power], QUEUE.mean_backlog(power), value)


def test_energy_matches_simulation(simulation):
    prices = {"running": 2, "switch_on": 3}
    value = QUEUE.energy_value(START, **prices)
    assert_simulated(simulation["energy"], QUEUE.energy_rate(**prices), value)


@pytest.mark.parametrize("mean_size", [1, 2, 300])
def test_geometric_batches_of_exponential_jobs_have_exponential_response_times(mean_size):
    queue = BatchQueue(0.6 / mean_size, Exponential(), batch_size=Geometric(mean=mean_size))
    mean = mean_size / 0.4
    assert queue.mean_response_time == pytest.approx(mean)
    for penalty, exact in (
        (Power(exponent=8, of="response"), math.factorial(8) * mean**8),
        (Saturating(theta=2 / mean, of="response"), 2 / 3),
        (Deadline(deadline=mean, of="response"), math.exp(-1)),
    ):
        assert queue.mean_cost(penalty) == pytest.approx(exact)


@pytest.mark.parametrize("deadline", [0, 0.4, 1, 2, math.pi])
def test_deadline_matches_erlangs_formula_for_fixed_service(deadline):
    terms = [(k, 0.6 * (k - deadline)) for k in range(int(deadline) + 1)]
    in_time = 0.4 * sum(z**k * math.exp(-z) / math.factorial(k) for k, z in terms)
    assert BatchQueue(0.6, 1).mean_cost(Deadline(deadline=deadline)) == pytest.approx(1 - in_time)


@pytest.mark.parametrize("setup", [1.0, 0.3, math.pi / 3])
def test_a_job_that_starts_exactly_at_its_deadline_is_in_time(setup):
    queue = BatchQueue(0.5, 1 / 0.7, setup=setup)
    for of, atom in (("waiting", setup), ("response", setup + 1 / 0.7)):
        before, at = (queue.mean_cost(Deadline(deadline=atom - d, of=of)) for d in (3e-4, 0))
        assert before - at == pytest.approx(queue.share_off, abs=3e-4)


@pytest.mark.parametrize("queue", QUEUES.values(), ids=QUEUES)
@pytest.mark.parametrize(
    ("penalties", "error"),
    [
        ([Power(exponent=1), Power(exponent=5, of="response", weight=0.1)], 1e-8),
        (Saturating(theta=1e-9), 1e-8),
        (Saturating(theta=3, of="response"), 1e-8),
        (Deadline(deadline=2), 1e-6),
        (CustomPenalty(function=lambda w, x: x * math.log1p(w)), 1e-4),
    ],
)
def test_switch_off_tests_agree(queue, penalties, error):
    first, *others = (queue.switch_off_threshold(penalties, test=test) for test in TESTS)
    assert others == pytest.approx([first, first], rel=error, abs=0)


def test_total_costs_cross_at_the_threshold():
    penalty, always_on = Power(exponent=2), BatchQueue(RATE, SERVICE, batch_size=SIZES)
    running = QUEUE.switch_off_threshold(penalty, switch_on=3)
    switching, staying = (
        queue.job_rate * queue.mean_cost(penalty) + queue.energy_rate(running=running, switch_on=3)
        for queue in (QUEUE, always_on)
    )
    assert switching == pytest.approx(staying)


def test_generating_function_tends_to_the_value_of_waiting():
    backlogs = [0.5, 3, 40]
    linear = QUEUE.value(Power(exponent=1), backlogs)
    assert QUEUE.transform_value(backlogs, 1e-12) / 1e-12 == pytest.approx(linear, rel=1e-9)
    assert not QUEUE.transform_value(backlogs, 0).any()


def test_curve_matches_the_values_far_past_its_last_node():
    penalties = [Saturating(theta=0.3, weight=50), Deadline(deadline=2), Power(exponent=1)]
    u = np.append(0, np.geomspace(0.01, 1e4, 500))
    exact = QUEUE.value(penalties, u) + 0.2 * QUEUE.backlog_value(1, u)
    exact += 0.1 * QUEUE.backlog_value(2, u)
    curve = QUEUE.value_curve(penalties, backlog=0.2, backlog_squared=0.1)
    assert (np.abs(curve(u) - exact) <= 1e-5 * np.maximum.accumulate(np.abs(exact))).all()
    assert curve.nodes[0] == curve.values[0] == 0
    assert (np.diff(curve.nodes) > 0).all()


@pytest.mark.parametrize("queue", QUEUES.values(), ids=QUEUES)
def test_custom_penalty_matches_a_closed_form(queue):
    custom = CustomPenalty(function=lambda w, x: (w + x) ** 2)
    power, u = Power(exponent=2, of="response"), [0.1, 8, 50, 3000]
    assert queue.mean_cost(custom) == pytest.approx(queue.mean_cost(power), rel=1e-5)
    assert queue.value_curve(custom)(u) == pytest.approx(queue.value(power, u), rel=2e-5)


@pytest.mark.parametrize(("service", "setup"), [(2 - math.pi / 3, math.pi / 3), (1, 100)])
def test_custom_penalty_may_jump_at_an_atom(service, setup):
    queue, deadline = BatchQueue(0.02, service, batch_size=3, setup=setup), service + setup
    custom = queue.mean_cost(CustomPenalty(function=lambda w, x: w > deadline))
    assert custom == pytest.approx(queue.mean_cost(Deadline(deadline=deadline)), rel=1e-3)


def test_a_server_without_arrivals_has_only_the_wait_for_its_setup():
    queue = BatchQueue(0, 1, setup=2)
    assert queue.mean_waiting_time == 2
    assert queue.share_off == 1
    assert not queue.value_curve(list(JOB_COSTS))([0, 1, 100]).any()


def test_thinning_keeps_geometric_batches_geometric():
    rate, size = thinned_batches(2.0, Geometric(mean=300).distribution, 0.25)
    thinned = Geometric(mean=1 + 0.25 * 299)
    assert rate * size.moment() == pytest.approx(2.0 * 300 * 0.25)
    assert [size.moment(k) for k in (1, 2, 9)] == pytest.approx(
        [thinned.moment(k) for k in (1, 2, 9)]
    )


def test_thinning_drops_empty_batches():
    rate, size = thinned_batches(1.0, Atoms([2]), 0.5)
    assert rate == 0.75
    assert size.atoms()[1] == pytest.approx([2 / 3, 1 / 3])
    assert thinned_batches(1.0, Atoms([2]), 0)[0] == 0


def test_heavy_tails_rule_out_only_the_costs_that_need_their_moments():
    queue = BatchQueue(0.2, Pareto(low=1, alpha=1.5))
    with pytest.raises(NotApplicableError, match="moment 2 of the service time"):
        queue.mean_cost(Power(exponent=1))
    with pytest.raises(NotApplicableError, match="infinite"):
        queue.mean_cost(CustomPenalty(function=lambda w, x: w))
    custom = queue.mean_cost(CustomPenalty(function=lambda w, x: 1 - math.exp(-w)))
    assert queue.mean_cost(Saturating(theta=1)) == pytest.approx(custom, rel=1e-4)


@pytest.mark.parametrize(
    ("call", "error", "words"),
    [
        (lambda: BatchQueue(0.5, 1, batch_size=2), NotApplicableError, "load is 1"),
        (lambda: BatchQueue(math.nan, 1), InputError, "batch_rate"),
        (lambda: BatchQueue(0.1, 0), InputError, "service_time"),
        (lambda: BatchQueue(0.1, 1, setup=-1), InputError, "setup"),
        (lambda: BatchQueue(0.1, 1, batch_size=1.5), InputError, "batch_size"),
        (lambda: BatchQueue(0.1, 1).switch_off_threshold(()), NotApplicableError, "never off"),
        (lambda: QUEUE.switch_off_threshold((), test="mean"), InputError, "Did you mean"),
        (lambda: QUEUE.value((), -1), InputError, "backlog"),
        (lambda: QUEUE.mean_cost("deadline"), InputError, "not a penalty"),
        (lambda: thinned_batches(1, Atoms([2]), 1.5), InputError, "share"),
        (
            lambda: QUEUE.mean_cost(CustomPenalty(function=lambda w, x: 1 / w)),
            InputError,
            "not finite",
        ),
        (
            lambda: BatchQueue(0.5, Exponential()).mean_cost(
                CustomPenalty(function=lambda w, x: w / x)
            ),
            NotApplicableError,
            "infinite",
        ),
    ],
)
def test_refusals(call, error, words):
    with pytest.raises(error, match=words):
        call()
