"""Outside its conditions a formula is exact, warns once, or is refused."""

import math

import numpy as np
import pytest
from helpers import EXPONENTIAL, UNIFORM
from scipy import stats

from qenvs import InputError, NotApplicableError, QueueWarning, Scenario
from qenvs.baselines import compare, make_policy
from qenvs.model import CustomPenalty, Deadline, Power
from qenvs.theory import BatchQueue, NewJob, Queue, QueuedJob, SlowServerQueue, StaticPolicy

SLEEPS = {"setup": EXPONENTIAL, "switch_off": "instant"}
HEAVY = {"law": "pareto", "low": 0.2, "alpha": 1.5}


def split(*servers, **fields):
    return StaticPolicy(Scenario(load=0.5, servers=servers, **fields), "rnd-rho")


def wavy(waiting, service_time):
    return 1 + math.sin(300 * service_time)


def square(waiting, service_time):
    return waiting**2


APPROXIMATE = {
    "no more left than the fixed size": lambda: Queue(0.5, 1, "ps").admission_cost([], 10.0),
    "M/D/1-PS holds only": lambda: Queue(0.5, 1, "ps").value([1.5]),
    "cost as much as the present": lambda: Queue(0.5, 1, "ps", cost="slowdown").value([0.2]),
    "later jobs under PS": lambda: Queue(0.5, EXPONENTIAL, "ps", cost=1).value(
        [QueuedJob(remaining=1, holding_cost=9)]
    ),
    "setup under PS": lambda: Queue(0.5, 1, "ps", setup=2).admission_cost([], 0.1),
    "exact for fixed sizes only": lambda: Queue(0.5, EXPONENTIAL, "ps").value({"setup_left": 2}),
    "M/D/1 or M/M/1": lambda: Queue(0.5, UNIFORM, "ps").value([1.0]),
    "setup is exact under FCFS": lambda: Queue(0.5, UNIFORM, "srpt", setup=1).mean_cost,
    "LCFS and M/D/1-PS only": lambda: (
        split({"discipline": "srpt", "setup": 1}).switch_off_thresholds
    ),
    "taken to be on": lambda: Queue(0.5, 1, running=3).value({"on": False}),
    "number of jobs alone": lambda: split({"channels": 2}).value([[9.0, 9.0]]),
    "role switching": lambda: StaticPolicy("fcfs-exp", "sita-es").mean_cost,
    "taken as Poisson": lambda: split({}, arrivals={"process": "renewal", "gap": 1}).mean_cost,
    "a timer": lambda: StaticPolicy(
        Scenario(load=0.2, servers=[{}, {"switch_off": 5}], costs={"running": 1}),
        probabilities=[1, 0],
    ).admission_costs([[], []], 1.0),
    "32 points": lambda: split(SLEEPS, costs={"penalties": [Power(exponent=4)]}).batch_cost(
        [[]], [[1.0]]
    ),
    "at its mean": lambda: split(SLEEPS, SLEEPS).lookahead_costs([[], []], 1.0, "lwl"),
    "a typical one": lambda: split(
        {}, {"discipline": "lcfs"}, size=UNIFORM, costs={"slowdown": 1}
    ).lookahead_costs([[], []], 1.0, "myopic"),
    "too sharply": lambda: BatchQueue(0.5, EXPONENTIAL).mean_cost(CustomPenalty(function=wavy)),
    "as a line": lambda: BatchQueue(0.5, 1).value(CustomPenalty(function=square), 1e6),
}


@pytest.mark.parametrize("reason", APPROXIMATE)
def test_an_approximate_number_warns_at_the_callers_line(reason):
    with pytest.warns(QueueWarning, match=reason) as caught:
        APPROXIMATE[reason]()
    assert [warning.filename for warning in caught] == [__file__]


def test_a_loop_warns_once_for_each_reason():
    queue = Queue(0.5, 1, "ps")
    with pytest.warns(QueueWarning) as caught:
        [queue.admission_cost([], size) for size in range(2, 20)]
    assert len(caught) == 1
    with pytest.warns(QueueWarning, match="setup"):
        queue.value({"jobs": [0.5], "setup_left": 1})


def test_exact_numbers_beside_approximate_ones_do_not_warn():
    assert Queue(0.5, 1, "ps").admission_cost([0.5], 1.0) == pytest.approx((2 * 0.5 + 1) / 0.5)
    assert Queue(0.5, UNIFORM, "ps").mean_cost == pytest.approx(2)
    assert Queue(0, 1, "ps").value([1.0, 10.0]) == pytest.approx(2 + 11)
    by_count = StaticPolicy("fcfs-exp", "rnd-rho", by_count=True)
    assert by_count.value([[9.0], []]) == pytest.approx(1 / (1 - 0.8))


def test_policies_and_compare_use_their_own_mark():
    scenario = Scenario(load=0.5, servers=[{"count": 2, "discipline": "srpt", "setup": 1}])
    for name in ("lwl+threshold", "rnd-opt+best"):
        make_policy(name, scenario.replace(costs={"response": 1, "running": 1}))
    found = compare(scenario, ["fpi+instant", "rnd-rho+instant"], jobs=200, progress=False)
    assert found["fpi+instant"].approximate
    assert found["rnd-rho+instant"].exact_cost is None


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (
            lambda: Queue(0.5, EXPONENTIAL, "lcfs", cost="slowdown").value({"setup_left": 1}),
            r"E\[1/X\]",
        ),
        (lambda: StaticPolicy("lcfs-exp", "rnd-rho").value([[1.0], []], "immediate"), "FCFS"),
        (lambda: Queue(0.5, HEAVY).lookahead_value([1.0], 1.0), r"E\[X²\]"),
        (lambda: Queue(0.5, 1).lookahead_value([1.0], 1.0, HEAVY), r"E\[X²\]"),
        (
            lambda: BatchQueue(0.2, 1, batch_size=stats.zipf(5)).mean_cost(Power(exponent=3)),
            "moment 4 of the batch size",
        ),
        (lambda: BatchQueue(0.5, {"law": "lognormal", "sigma": 9}).waiting_moment(8), "overflows"),
        (lambda: BatchQueue(0.5, {"law": "weibull", "shape": 0.05}).waiting_moment(8), "overflows"),
    ],
)
def test_an_infinite_or_undefined_number_is_refused(ask, message):
    with pytest.raises(NotApplicableError, match=message):
        ask()


def test_a_missing_job_is_not_drawn_at_random():
    with pytest.raises(InputError, match="job is missing"):
        Queue(0.5, 1).admission_cost([], None)
    with pytest.raises(InputError, match="job is missing"):
        StaticPolicy("fcfs-exp", "rnd-rho").admission_costs([[], []], None)


def test_a_next_job_of_size_0_wakes_no_server():
    queue = Queue(0.5, 1, setup=1, switch_on=5)
    assert queue.lookahead_value([], 1.0, 0) == queue.lookahead_value([], 1.0)


def test_a_server_that_may_not_take_the_job_is_never_the_cheapest():
    policy = split({}, {}, classes=[{"servers": [0]}, {"rate": 3}])
    assert policy.lookahead_costs([[], []], NewJob(size=1), 0)[1] == math.inf
    assert policy.batch_cost([[], []], [[], [1.0]]) == math.inf


def test_a_batch_of_one_job_costs_its_admission():
    policy = split({"speed": 2}, size=UNIFORM, costs={"holding": 1, "slowdown": 1})
    alone = policy.admission_costs([[2.0]], NewJob(size=3, holding_cost=7))[0]
    job = QueuedJob(remaining=3, holding_cost=7)
    assert policy.batch_cost([[2.0]], [[job]]) == pytest.approx(alone)


def test_an_unused_station_that_sleeps_pays_for_sleeping():
    servers = [{}, {"channels": 2, "switch_off": "instant"}]
    scenario = Scenario(arrival_rate=0.5, servers=servers, costs={"running": 4, "sleeping": 1})
    assert StaticPolicy(scenario, probabilities=[1, 0]).mean_cost == pytest.approx((4 + 1) / 0.5)


@pytest.mark.parametrize("unit", [1e-14, 1e14])
def test_no_number_depends_on_the_unit_of_time(unit):
    def times(unit):
        law = {"law": "exponential", "mean": unit}
        batches = BatchQueue(0.25 / unit, law, batch_size=2, setup=unit)
        return np.array(
            [
                SlowServerQueue(0.6 / unit, 1 / unit, 0.2 / unit).mean_response_time(3),
                Queue(0.5 / unit, law, "sptp").value([0.3 * unit, 2 * unit]),
                batches.value(Deadline(deadline=3 * unit, weight=unit), unit),
            ]
        )

    assert times(unit) / unit == pytest.approx(times(1.0), rel=1e-7)
