"""Jobs that have a size of their own at each server."""

import gymnasium as gym
import helpers
import numpy as np
import pytest
from helpers import UNIFORM, agrees, random_log
from plain_runs import check_against_plain, played

from qenvs import InputError, NotApplicableError, Scenario, load_scenario
from qenvs.baselines import make_policy, simulate
from qenvs.model.workload import workload_for
from qenvs.theory import NewJob, StaticPolicy

APART = Scenario(load=0.8, size_draws="per-server")
BATCHES = APART.replace(
    batch=3,
    batch_order="shortest-first",
    classes=[{"size": UNIFORM}, {}],
    servers=[{"speed": 2}, {"setup": 0.5, "switch_off": "instant"}],
)


def test_each_job_stays_as_long_as_the_plain_simulator_says():
    scenario = BATCHES.replace(drain_after=90)
    jobs, _, infos, _, done = played(scenario, NewJob.size_at, accounting="immediate")
    stays = [float(job.done - job.arrived) for job in done]
    assert [info["cost"] for info in infos] == pytest.approx(stays)
    assert all(job.size == np.mean(job.server_sizes) != job.size_at(0) for job in jobs)
    assert all(0.5 <= size <= 1.5 for job in jobs if not job.job_class for size in job.server_sizes)


def test_a_reordered_job_keeps_its_sizes():
    run, drawn = simulate(BATCHES, "fpi-ordered", jobs=90), workload_for(BATCHES, 0).take(90)
    check_against_plain(run)
    gaps = np.abs(drawn.server_sizes[:, run.jobs["server"]] - run.jobs["size"])
    origins = gaps.argmin(axis=0)
    assert gaps.min(axis=0).max() < 1e-12
    assert (np.sort(origins.reshape(-1, 3)).ravel() == np.arange(90)).all()
    assert (origins != np.arange(90)).any()


def test_the_draws_do_not_depend_on_the_blocks():
    whole, parts = workload_for(BATCHES, 3).take(60), workload_for(BATCHES, 3)
    pieces = [parts.take(room).server_sizes for room in (9, 21, 30)]
    assert (np.concatenate(pieces) == whole.server_sizes).all()


def test_the_closed_forms():
    """Sent where it is smallest, a job is exponential with mean ½, so a load of 1.2 is carried."""
    busy = APART.replace(load=1.2)
    assert busy.least_load == pytest.approx(0.6, rel=1e-3)
    assert not busy.is_overloaded
    assert "load is 1.05" in APART.replace(load=2.1).overload_warning
    smallest = helpers.simulate(busy, ["lwl-beta:1e9"], jobs=10_000).results[0]
    assert agrees(smallest.cost_per_job, 0.5 / (1 - 0.6))
    blind = helpers.simulate(APART.replace(load=0.5), ["rnd-rho"], jobs=10_000).results[0]
    assert blind.exact_cost == pytest.approx(2)
    assert agrees(blind.cost_per_job, 2)


def test_agents_policies_and_shaping_see_each_servers_size():
    job, queues = NewJob(size=2, server_sizes=[0.5, 3.5]), [[1.0], []]
    # a = u + x + g(2ux + x²), with g = 2.
    assert StaticPolicy(APART, "rnd-rho").admission_costs(queues, job) == pytest.approx([4, 28])
    shaping = {"shaping": "rnd-rho", "shaping_form": "advantage"}
    envs = gym.make_vec("qenvs/Dispatch-v0", 2, scenario=APART, **shaping)
    seen, _ = envs.reset(seed=0, options={"state": {"queues": queues, "job": job}})
    assert seen.tolist() == [[2, 1, 0.5, 0, 3.5]] * 2
    for name in ("greedy", "fpi", "lookahead", "rollout"):
        assert make_policy(name, envs).act(envs).tolist() == [0, 0]
    assert envs.step(np.array([0, 1]))[1] == pytest.approx([12, -12])


def test_an_agent_sees_the_sizes_of_the_rest_of_the_batch():
    env = gym.make("qenvs/Dispatch-v0", scenario=BATCHES)
    names = env.unwrapped.observation_names
    first = dict(zip(names, env.reset(seed=0)[0], strict=True))
    second = dict(zip(names, env.step(0)[0], strict=True))
    for server in ("server0", "server1"):
        assert first[f"{server}.batch.service_time0"] == second[f"{server}.service_time"] > 0
        assert first[f"{server}.batch.service_time2"] == 0


@pytest.mark.parametrize(
    "name", ["sita-e", "fpi:sita-es", "card", "dice", "guardrails", "lookahead-dynamic", "optimal"]
)
def test_a_policy_that_needs_one_size_is_refused(name):
    with pytest.raises(NotApplicableError, match="size_draws"):
        make_policy(name, APART)


def test_what_else_needs_one_size_is_refused():
    with pytest.raises(InputError, match="slowdown"):
        APART.replace(costs={"slowdown": 1})
    with pytest.raises(InputError, match="Remove size_draws"):
        APART.replace(trace=random_log(10))
    with pytest.raises(InputError, match="needs 2 numbers"):
        StaticPolicy(APART, "rnd-rho").admission_costs([[], []], NewJob(size=1, server_sizes=[1]))
    with pytest.raises(NotApplicableError, match="pooled does not apply"):
        helpers.simulate(APART, ["lwl"], references=["pooled"])
    assert load_scenario(APART, trace=random_log(10)).size_draws is None
