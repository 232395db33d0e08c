"""The benchmark: frozen tasks, scores, their statistics, and runs that stop and go on."""

import json
import runpy
from pathlib import Path
from types import SimpleNamespace

import gymnasium as gym
import numpy as np
import pytest
from scipy import stats
from typer.testing import CliRunner

from qenvs import InputError
from qenvs.baselines import Benchmark, benchmark, benchmark_tasks, compare, make_policy
from qenvs.baselines.evaluation.lengths import Lengths
from qenvs.baselines.experiments.bench import runs
from qenvs.baselines.results.benchmark import TaskResult
from qenvs.cli import app
from qenvs.model.seeds import BENCHMARK
from qenvs.training import Algorithm, make_vec_env

ROOT = Path(__file__).parents[3]
STORED, TASKS = ROOT / "tests/stored", benchmark_tasks()
QUICK = {"tasks": ["Estimates"], "quick": True, "workers": 1, "progress": False}


@pytest.fixture(autouse=True)
def short_runs(monkeypatch):
    monkeypatch.setattr(runs, "_QUICK", Lengths(3_000, 3))


def episode(task):
    """The actions come from arithmetic, so no sampler of Gymnasium's can change them."""
    env = gym.make(task)
    sizes = np.ravel(env.action_space.nvec if env.action_space.shape else env.action_space.n)
    observations, rewards = [env.reset(seed=0)[0]], []
    for step in range(60):
        action = (step * step // 3 + step // 2 * np.arange(len(sizes)) + sizes // 2) % sizes
        observation, reward, *_ = env.step(action.reshape(env.action_space.shape))
        observations.append(observation)
        rewards.append(reward)
    weights = np.sqrt(np.arange(2.0, len(observation) + 2))
    fixed = [env.unwrapped.scenario.fingerprint, task.steps, task.zero, task.one, sizes.tolist()]
    fixed += [len(observation), env.unwrapped.core.horizon]
    return {"fixed": fixed, "observations": (observations @ weights).tolist(), "rewards": rewards}


@pytest.mark.parametrize("task", TASKS)
def test_a_task_repeats_its_recorded_episode(task):
    recorded, played = json.loads((STORED / "tasks.json").read_text())[task], episode(task)
    assert played.pop("fixed") == recorded["fixed"]
    for name, values in played.items():
        assert values == pytest.approx(recorded[name], rel=1e-5, abs=1e-6)
    row = f"{task.name}-v0` | {task.tests} | `{task.scenario}` | `{task.zero}` | `{task.one}` |"
    assert row in (ROOT / "docs/benchmark.md").read_text(encoding="utf-8")


@pytest.mark.parametrize("make", [gym.make, gym.make_vec, make_vec_env])
@pytest.mark.parametrize("change", [{"load": 0.5}, {"scenario": "srpt-exp"}, {"max_jobs": 9}])
def test_a_task_has_nothing_to_configure(make, change):
    with pytest.raises(InputError, match=f"frozen task, and takes no {min(change)}"):
        make(TASKS[0], **change)
    assert make(TASKS[0], shaping="sita-e").action_space


def test_training_cannot_reach_the_jobs_that_score_it():
    for reach in (
        lambda: gym.make(TASKS[0]).reset(seed=BENCHMARK),
        lambda: gym.make_vec("qenvs/Dispatch-v0", 2).reset(seed=BENCHMARK + 2**64),
        lambda: compare("fcfs-exp", ["lwl"], seed=BENCHMARK),
    ):
        with pytest.raises(InputError, match="seed"):
            reach()
    with pytest.raises(InputError, match="kept for scoring"):
        benchmark(lambda id, seed, steps: gym.make(id).reset(seed=BENCHMARK), **QUICK)


def test_the_anchors_score_exactly_and_others_by_their_costs():
    task = next(own for own in TASKS if own.name == "Estimates")
    assert benchmark(task.zero, **QUICK).tasks[0].scores == [0]
    assert benchmark(task.one, seeds=2, **QUICK).tasks[0].scores == [1, 1]
    assert benchmark("rnd-uniform", **QUICK).tasks[0].scores == [-1]
    own = benchmark("jsq", **QUICK).tasks[0]
    zero, one, cost = map(np.mean, (own.zero_costs, own.one_costs, own.costs[0]))
    assert own.scores == pytest.approx([(zero - cost) / (zero - one)])
    assert (own.shaping, own.model) == (False, False)
    assert benchmark("corrected:lwl", **QUICK).tasks[0].model
    assert benchmark("agent:estimates", **QUICK).tasks[0].model


@pytest.mark.parametrize("name", ["lwl+keep:2", "oracle:lwl", "fpi-ordered", "agent:srpt-exp"])
def test_what_does_not_apply_is_shown_so(name):
    found = benchmark(name, **QUICK)
    assert found.tasks[0].skipped
    assert "no overall score on 0 of the 11 tasks" in str(found)
    assert Benchmark.from_dict(json.loads(found.to_json())) == found


def made_up(scores):
    tasks = [TaskResult(f"task{at}", "a", "b", 1, list(own)) for at, own in enumerate(scores)]
    return Benchmark("made up", True, False, list(range(len(scores[0]))), tasks, "0")


def test_the_statistics_agree_with_plain_ones():
    scores = np.random.default_rng(0).normal(np.linspace(0, 1, 7)[:, None], 0.3, (7, 5))

    def middle_half(*tasks):
        ordered = sorted(score for task in tasks for score in task)
        return sum(ordered[8:27]) / 19

    def share(*tasks):
        return sum(score > 0.5 for task in tasks for score in task) / 35

    found = made_up(scores)
    for ours, plain, error in (
        (found.iqm, middle_half, 0.012),
        (found.profile([0.5])[0], share, 0.03),
    ):
        theirs = stats.bootstrap(
            scores, plain, n_resamples=4000, method="percentile", random_state=1
        )
        assert ours.mean == pytest.approx(plain(*scores))
        assert ours[1:] == pytest.approx(tuple(theirs.confidence_interval), abs=error)


def test_a_learner_is_told_its_budget_and_what_it_used_is_noted():
    def learn(env_id, seed, steps):
        env = gym.make_vec(env_id, 1000, shaping="rnd-uniform" if seed else None)
        for _ in range(2):
            env.reset(seed=seed)
            for step in range(steps // 1000):
                env.step(np.full(1000, step % 2))
        stacked = gym.wrappers.FrameStackObservation(gym.make(env_id), 2)
        at = [stacked.unwrapped.observation_names.index(f"server{n}.backlog") for n in (0, 1)]
        return make_policy(lambda frames: frames[-1][at].argmin(), stacked) if seed else "jsq"

    found = benchmark(learn, seeds=2, **QUICK)
    (task,) = found.tasks
    assert (task.steps, task.steps_taken, task.shaping, task.model) == (50_000, 10**5, True, False)
    assert task.scores[0] == benchmark("jsq", **QUICK).tasks[0].scores[0]
    assert "over its budget of 50,000" in str(found)


def test_an_agent_is_scored_through_the_view_that_it_learned_through():
    def first_of_sorted(env_id, seed, steps):
        for is_sorted in (True, not seed):
            gym.make(env_id, sort_servers=is_sorted)
        return lambda observation: 0

    def model_of_sorted(env_id, seed, steps):
        envs = make_vec_env(env_id, 1, sort_servers=True)
        spaces = {name: getattr(envs, name) for name in ("observation_space", "action_space")}
        return SimpleNamespace(
            predict=lambda rows, deterministic: (np.zeros(len(rows), int), None),
            get_env=lambda: envs,
            **spaces,
        )

    for learn in (first_of_sorted, model_of_sorted):
        assert abs(benchmark(learn, seeds=1, **QUICK).tasks[0].scores[0]) < 0.6  # as `lwl`
    with pytest.raises(InputError, match="Return make_policy"):
        benchmark(first_of_sorted, seeds=2, **QUICK)


def test_a_seed_that_fails_is_not_passed_over():
    def learn(env_id, seed, steps):
        return "lwl" if "Stale" in env_id else ["jsq"][seed]

    found = benchmark(learn, seeds=2, **QUICK | {"tasks": "Estimates,stalereports"})
    assert found.iqm is None
    assert "IndexError" in found.failures[0]
    assert [len(task.scores) for task in found.tasks] == [0, 2]


def by_seed(env_id, seed, steps):
    if seed == 2 and Path("interrupt").exists():
        raise KeyboardInterrupt
    return f"lwl-beta:{seed}" if seed % 2 else "jsq"


def test_it_goes_on_after_a_stop_and_workers_change_nothing(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    Path("interrupt").touch()
    with pytest.raises(KeyboardInterrupt):
        benchmark(by_seed, out="b", **QUICK)
    Path("interrupt").unlink()
    resumed = benchmark(by_seed, out="b", **QUICK | {"progress": True})
    assert "Cells to run: 3. Already saved: 4." in capsys.readouterr().err
    assert resumed == benchmark(by_seed, **QUICK) == Benchmark.read("b/by_seed-quick.json")
    assert "interquartile mean" in Path("b/by_seed-quick.html").read_text(encoding="utf-8")


def test_it_runs_on_dask():
    from distributed import Client

    with Client(processes=False, threads_per_worker=2, dashboard_address=None) as client:
        found = benchmark(by_seed, seeds=2, **QUICK | {"workers": None, "scheduler": client})
    assert found == benchmark(by_seed, seeds=2, **QUICK)


def test_a_users_file_is_spared_and_a_name_stays_text(tmp_path):
    (tmp_path / "jsq-quick.json").write_text('{"mine": 1}')
    with pytest.raises(InputError, match="will not overwrite"):
        benchmark("jsq", out=tmp_path, **QUICK)
    benchmark("jsq", name="../<b>$x$", out=tmp_path, **QUICK)
    assert "&lt;b&gt;" in (tmp_path / "b-x-quick.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("entry", "options", "words"),
    [
        ("lwll", {}, "Did you mean"),
        (lambda observation: 0, {}, "learn.env_id, seed, steps"),
        ("lwl", {"tasks": ["Estimate"]}, "Did you mean 'Estimates'"),
        ("lwl", {"tasks": []}, "empty"),
        ("lwl", {"seeds": 0}, "seeds"),
        (lambda env_id, seed, steps: 3, {}, "A policy is a name"),
    ],
)
def test_bad_input(entry, options, words):
    with pytest.raises(InputError, match=words):
        benchmark(entry, **QUICK | options)


@pytest.mark.parametrize(("algo", "shaping"), [("a2c", True), ("a2c", False), ("afterstate", True)])
def test_built_in_algorithms_keep_to_the_budget(algo, shaping):
    (task,) = benchmark(Algorithm(algo, shaping), seeds=1, **QUICK).tasks
    if algo == "afterstate":
        assert "state is not known" in task.skipped
    else:
        assert 0.9 * task.steps < task.steps_taken <= task.steps
        assert (task.shaping, task.model) == (shaping, False)


def test_the_command():
    words = "bench --policy jsq --tasks Estimates --quick --workers 1 --format json"
    found = json.loads(CliRunner().invoke(app, words.split()).stdout)
    assert found["iqm"]["low"] < found["iqm"]["mean"] < found["iqm"]["high"]
    assert (found["format"], found["covered"]) == (1, 1)
    assert found["tasks"][0]["scores"] == [found["iqm"]["mean"]]
    assert "either --policy" in str(CliRunner().invoke(app, ["bench"]).exception)


def test_results_of_format_1_open_whole():
    stored = json.loads((STORED / "benchmark-1.json").read_text())
    opened = Benchmark.read(STORED / "benchmark-1.json").to_dict()
    assert opened.pop("iqm") == pytest.approx(stored.pop("iqm"), abs=0.02)
    assert opened == stored


def test_the_leaderboard_is_what_its_data_gives():
    script = runpy.run_path(str(ROOT / "docs/site/leaderboard.py"))
    entries = script["stored"]()
    assert script["page"](entries) == script["PAGE"].read_text(encoding="utf-8")
    anchors = [(task.id, task.zero, task.one, task.steps) for task in TASKS]
    for found in entries.values():
        assert [(own.id, own.zero, own.one, own.steps) for own in found.tasks] == anchors
        assert not found.quick
        assert not any(own.is_over_budget for own in found.tasks)
