"""Intervals on a log, from the blocks of its one replay."""

import json
import math

import numpy as np
import pytest
from helpers import random_log
from scipy import optimize

from qenvs import LimitError, Trace
from qenvs.baselines import Comparison, compare, make_policy, simulate
from qenvs.baselines.results.blocks import half_width


def on_log(log, policies, scenario=None, **options):
    options = {"servers": 2, "references": [], "progress": False, "workers": 1} | options
    return compare(scenario, policies, trace=log, **options)


def test_the_intervals_cover_the_true_figures_of_an_mm2_in_90_logs_of_100():
    # Least work left among FCFS servers is one shared queue, and a random split is two M/M/1.
    load = 0.8
    waits, rate = 2 * load**2 / (1 + load), 2 * (1 - load)
    mean = 1 + waits / rate

    def later_than(t):
        behind = (math.exp(-rate * t) - rate * math.exp(-t)) / (1 - rate)
        return (1 - waits) * math.exp(-t) + waits * behind

    p95 = optimize.brentq(lambda t: later_than(t) - 0.05, 0, 50)
    exact, estimates, warned = [mean, p95, load, 1 / (1 - load) - mean], [], 0
    for seed in range(100):
        found = on_log(random_log(20_000, seed=seed), ["lwl", "rnd-uniform"], seed=seed)
        lwl, lead = found["lwl"], found.difference("rnd-uniform", "lwl")
        estimates.append(
            [(e.mean, e.ci95) for e in (lwl.cost_per_job, lwl.p95, lwl.utilisation, lead)]
        )
        warned += bool(lwl.warnings)
    means, widths = np.moveaxis(estimates, 2, 0)
    assert ((abs(means - exact) <= widths).sum(axis=0) >= 90).all()
    # Nor are they so wide that they say nothing, and sound logs are seldom doubted.
    assert (np.median(widths, axis=0) < 2 * 1.96 * means.std(axis=0)).all()
    assert warned <= 5


def test_the_mean_is_the_whole_logs_and_a_block_holds_the_jobs_that_leave_in_it():
    log = random_log(3000)
    result, jobs = on_log(log, ["jsq"])[0], simulate(None, "jsq", trace=log, progress=False).jobs
    responses = jobs["departure"] - jobs["arrival"]
    blocks = np.searchsorted(jobs["arrival"][600::600], jobs["departure"])
    assert result.costs == [result.cost_per_job.mean] == [pytest.approx(responses.mean())]
    assert result.block_costs == pytest.approx(np.bincount(blocks, responses) / 600)


def test_differences_are_paired_by_block_and_survive_json():
    found = on_log(random_log(5003, rate=1.4), ["lwl", "jsq"], references=["pooled"])
    lead = found.difference("jsq", "lwl")
    assert lead == found["jsq"].difference
    assert 0 < lead.ci95 < found["jsq"].cost_per_job.ci95 / 2
    assert lead.ci95 == half_width(np.subtract(found["jsq"].block_costs, found["lwl"].block_costs))
    assert found["jsq"].gap.ci95 > 0 < found["jsq"].over_references["pooled"].ci95
    assert "5,003 jobs in 5 blocks" in str(found)
    stored = json.loads(found.to_json())
    assert Comparison.from_dict(stored) == found
    del stored["results"][0]["block_costs"]  # as in a result from before there were blocks
    assert Comparison.from_dict(stored).difference("jsq", "lwl").ci95 is None


@pytest.mark.parametrize("batched", [False, True])
def test_a_python_agent_gets_the_intervals_of_the_same_rule_compiled(batched):
    log = random_log(1000)
    agent = make_policy(lambda seen: seen[..., 1:].argmin(axis=-1), {"trace": log}, batched=batched)
    found = on_log(log, {"mine": agent, "lwl": "lwl"})
    assert found["mine"].block_costs == pytest.approx(found["lwl"].block_costs)
    assert found["mine"].p95.ci95 == pytest.approx(found["lwl"].p95.ci95)


def test_every_mean_has_an_interval_where_servers_switch_off_and_jobs_are_lost():
    servers = [{"count": 2, "capacity": 3, "setup": 0.5, "switch_off": "instant"}]
    scenario = {"servers": servers, "costs": {"response": 1, "running": 1, "blocking": 5}}
    result = on_log(random_log(4000), ["jsq"], scenario)[0]
    names = "response_time waiting_time blocking energy servers_on switch_rate utilisation p50"
    for estimate in [
        *(getattr(result, name) for name in names.split()),
        *result.components.values(),
    ]:
        assert 0 < estimate.ci95 < estimate.mean / 2
    assert np.mean(result.block_costs) == pytest.approx(result.cost_per_job.mean)


def test_a_log_without_chance_has_no_spread_and_no_warning():
    result = on_log(Trace(np.arange(2000) * 0.1, np.full(2000, 0.07)), ["lwl"])[0]
    assert (result.cost_per_job.ci95, result.p95.ci95, result.warnings) == (0, 0, [])


def test_blocks_that_cannot_be_trusted_say_so():
    steady = random_log(8000, rate=0.8)
    growing = Trace(steady.arrivals, steady.sizes * np.linspace(0.3, 1.5, 8000))
    assert "the cost drifts" in str(on_log(growing, ["lwl"]))
    overloaded = str(on_log(random_log(2000, rate=4.5), ["lwl"]))
    assert "queues last from one block" in overloaded
    assert "(servers=) of 5 or more" in " ".join(overloaded.split())
    assert "Too few independent blocks" in str(on_log(random_log(500), ["lwl"]))
    tiny = on_log(random_log(150), ["lwl"])
    assert tiny[0].cost_per_job.ci95 is None
    assert "give no interval" in str(tiny)


def test_too_many_outcomes_are_refused_before_any_run():
    with pytest.raises(LimitError, match="100,000 replications × 10,000 servers"):
        compare("fcfs-exp", ["lwl"], servers=10_000, replications=100_000, jobs=1)
