"""Training with the SB3 algorithms, and the run's folder."""

import json
import shlex
import signal
import subprocess
import sys

import numpy as np
import pytest
from helpers import agrees, simulate
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator
from typer.testing import CliRunner

from qenvs.baselines import make_policy
from qenvs.baselines.agents.saved import read_card
from qenvs.cli import app
from qenvs.errors import InputError, NotApplicableError
from qenvs.io.files import read_arrays
from qenvs.model.loading import load_scenario
from qenvs.model.seeds import EVALUATION, SELECTION, seeds_for
from qenvs.training import envs, launch, train
from qenvs.training.runs import folder, loop
from qenvs.training.runs.plan import make_plan
from qenvs.training.sb3.learner import SB3Learner

QUICK = {"checkpoints": 1, "selection_jobs": 100, "keep": "last"}
TINY = QUICK | {"num_envs": 4, "rollout": 16, "batch_size": 32}


@pytest.fixture(autouse=True)
def _no_pictures(monkeypatch, request):
    """Drawing takes longer than most of these runs."""
    if "picture" not in request.node.name:
        monkeypatch.setattr(loop, "draw_curve", lambda *_: None)


def tiny(out, scenario="fcfs-exp", steps=128, recipe=None, **options):
    recipe = TINY | (recipe or {})
    return train(scenario, out=out, steps=steps, recipe=recipe, progress=False, **options)


def contents(path):
    return {file: file.read_bytes() for file in path.rglob("*") if file.is_file()}


def test_ppo_beats_lwl_and_leaves_its_curve_logs_and_picture(tmp_path):
    recipe = {"checkpoints": 2, "selection_jobs": 20_000, "rollout": 16, "batch_size": 512}
    run = train(out=tmp_path, steps=100_000, recipe=recipe, progress=False)
    lead = simulate("fcfs-exp", [run.policy, "lwl"], jobs=10_000).difference(run.policy, "lwl")
    assert lead.mean + lead.ci95 < 0
    assert run.kept.cost == min(point.cost for point in run.curve) < run.baselines["lwl"]
    costs = pytest.approx([point.cost for point in run.curve], rel=1e-5)
    assert (
        np.genfromtxt(tmp_path / "curve.csv", delimiter=",", names=True)["cost"].tolist() == costs
    )
    logged = EventAccumulator(str(tmp_path / "tensorboard")).Reload()
    assert [event.value for event in logged.Scalars("selection/cost_per_job")] == costs
    assert (tmp_path / "curve.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(("running", "servers_on"), [(1.0, 1.0), (12.0, 0.75)])
def test_ppo_learns_the_right_side_of_the_switch_off_threshold(tmp_path, running, servers_on):
    """Off when idle, the server is off for a share (1 − ρ) / (1 + λs) = 1/4 of the time."""
    scenario = load_scenario("energy-single").replace(costs={"response": 1, "running": running})
    recipe = QUICK | {"rollout": 16, "batch_size": 512}
    run = train(scenario, env="switch", out=tmp_path, steps=40_000, recipe=recipe, progress=False)
    result = simulate(scenario, [run.policy, "lwl+never", "lwl+instant"], jobs=5_000)
    best = min(result["lwl+never"].cost_per_job.mean, result["lwl+instant"].cost_per_job.mean)
    assert result[run.policy].servers_on.mean == pytest.approx(servers_on, abs=0.02)
    assert agrees(result[run.policy].cost_per_job, best)


@pytest.mark.parametrize("env", ["dispatch", "switch", "qenvs/DispatchSwitchOff-v0"])
@pytest.mark.parametrize("algo", ["ppo", "a2c", "dqn", "masked-ppo", "afterstate"])
def test_every_algorithm_trains_and_resumes_in_every_env(tmp_path, algo, env):
    recipe = QUICK | {"num_envs": 4, "rollout": 16} | ({"batch_size": 32} if algo != "a2c" else {})
    options = {"out": tmp_path, "progress": False}
    first = train("energy-two", algo=algo, env=env, steps=64, recipe=recipe, **options)
    before = read_arrays(tmp_path / "weights.npz")
    second = train(steps=128, resume=True, **options)
    assert second.curve[:2] == first.curve
    assert second.curve[-1].steps == 128
    after = read_arrays(tmp_path / "weights.npz")
    assert 0 < np.abs(after["head.0.weight"] - before["head.0.weight"]).max() < 0.2
    assert make_policy(second.policy, "energy-two").switches == (env != "dispatch")


def test_dqn_acts_on_the_q_values_that_it_learned():
    plan = make_plan(load_scenario("energy-two"), "both", "dqn", {"num_envs": 32}, 0)
    learner = SB3Learner(plan, 0)
    learner.advance(640, lambda _: None)
    policy = plan.policy(learner.weights())
    joint = learner.model.predict(learner.envs.core.stepper.observations, deterministic=True)[0]
    np.testing.assert_array_equal(policy.act(learner.envs), joint)


@pytest.mark.parametrize("servers", [10, 100])
def test_dqn_refuses_more_joint_actions_than_it_can_list(servers):
    plan = make_plan(load_scenario("energy-two", servers=servers), "both", "dqn", {}, 0)
    with pytest.raises(NotApplicableError, match=r"dqn lists every action.*Use ppo"):
        SB3Learner(plan, 0)


def test_imitation_starts_near_the_teacher(tmp_path):
    recipe = {"imitate": "lookahead", "imitation_steps": 30_000, "num_envs": 64}
    run = tiny(tmp_path, steps=1, recipe=recipe | {"selection_jobs": 40_000})
    assert run.curve[0].cost == pytest.approx(run.baselines["lookahead:sita-e"], rel=0.03)
    assert run.curve[0].cost < 0.95 * run.baselines["lwl"]


def test_it_trains_on_a_trace(tmp_path):
    trace = tmp_path / "jobs.csv"
    trace.write_text("arrival,size\n" + "".join(f"{at},{1 + at % 3 / 2}\n" for at in range(40)))
    run = tiny(tmp_path / "run", trace=trace)
    assert read_card(run.folder).recipe["shaping_form"] == "potential"
    result = simulate(load_scenario(trace=trace), [run.policy], jobs=None, replications=None)
    assert result[0].cost_per_job.mean == pytest.approx(run.kept.cost)


def test_the_recorded_command_makes_the_same_agent_and_another_seed_does_not(tmp_path):
    tiny(tmp_path / "a", load=0.7, seed=3, recipe={"hidden": [8], "shaping": "none"})
    tiny(tmp_path / "c", load=0.7, seed=4, recipe={"hidden": [8], "shaping": "none"})
    words = shlex.split(read_card(tmp_path / "a").command)[1:-1]
    assert CliRunner().invoke(app, [*words, str(tmp_path / "b"), "--no-rank"]).exit_code == 0
    first, again, other = (read_arrays(tmp_path / name / "weights.npz") for name in "abc")
    np.testing.assert_equal(first, again)
    assert (first["head.0.weight"] != other["head.0.weight"]).all()


def test_training_meets_no_jobs_of_selection_evaluation_or_its_own_past():
    plan = make_plan(load_scenario(), "dispatch", "ppo", TINY, 0)
    used = [seed for stage in (0, 1) for seed in SB3Learner(plan, stage).envs._seeds]
    others = [*seeds_for(0, 99, SELECTION), *seeds_for(0, 99, EVALUATION), *range(99)]
    assert len({*used} - {*others}) == 8


@pytest.mark.parametrize("algo", ["ppo", "afterstate"])
def test_a_checkpoint_restores_the_whole_learner(tmp_path, algo):
    tiny(tmp_path, algo=algo)
    plan = make_plan(load_scenario(), "dispatch", algo, TINY, 0)
    checkpoint = folder.read_checkpoint(tmp_path)
    assert any(name.startswith("optimizer/") for name in checkpoint.learner)
    np.testing.assert_equal(
        loop._learner(plan, launch.learner_for(plan), tmp_path, checkpoint).state(),
        checkpoint.learner,
    )


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({}, "already holds a run"),
        ({"resume": True, "overwrite": True}, "only one"),
        ({"resume": True, "seed": 1}, "another seed"),
        ({"resume": True, "scenario": "fcfs-uniform"}, "another scenario"),
        ({"resume": True, "recipe": {"gamma": 0.5}}, "another gamma"),
        ({"resume": True, "steps": 2}, "already taken 64 steps"),
        ({"overwrite": True, "algo": "pp0"}, "Did you mean 'ppo'"),
        ({"overwrite": True, "steps": -1}, "steps: must be greater"),
        ({"overwrite": True, "recipe": {"gama": 0.5}}, "Did you mean 'gamma'"),
        ({"overwrite": True, "recipe": {"imitate": "nobody"}}, "Unknown policy"),
        ({"overwrite": True, "recipe": {"shaping": "lwl"}}, "Unknown base policy"),
    ],
)
def test_a_refused_request_leaves_the_run_as_it_was(tmp_path, options, cause):
    tiny(tmp_path, steps=1)
    before = contents(tmp_path)
    with pytest.raises(InputError, match=cause):
        tiny(tmp_path, **options)
    assert contents(tmp_path) == before


def test_overwriting_spares_files_that_are_not_the_runs(tmp_path):
    tiny(tmp_path)
    (tmp_path / "notes.txt").write_text("mine")
    tiny(tmp_path, overwrite=True, seed=1)
    assert json.loads((tmp_path / "agent.json").read_text())["seed"] == 1
    assert (tmp_path / "notes.txt").read_text() == "mine"


def test_without_torch_the_error_names_the_extra(tmp_path, monkeypatch):
    monkeypatch.setattr(envs, "find_spec", lambda name: None if name == "torch" else name)
    with pytest.raises(InputError, match=r"needs torch\. Install the `train` extra"):
        train(out=tmp_path)


@pytest.mark.parametrize("writes", range(7))
def test_a_run_that_dies_in_any_write_resumes(tmp_path, monkeypatch, writes):
    left, replace = iter(range(writes)), folder.Path.replace

    def die_in_time(partial, path):
        if partial.parent == tmp_path and next(left, None) is None:
            partial.write_bytes(b"half")
            raise SystemExit
        return replace(partial, path)

    with monkeypatch.context() as patch:
        patch.setattr(folder.Path, "replace", die_in_time)
        with pytest.raises(SystemExit):
            tiny(tmp_path, steps=64)
    run = tiny(tmp_path, steps=64, resume=True)
    assert [point.steps for point in run.curve] == [0, 64]
    np.testing.assert_equal(
        read_arrays(tmp_path / "weights.npz"), folder.read_checkpoint(tmp_path).kept
    )


@pytest.mark.skipif(sys.platform == "win32", reason="sends POSIX signals")
@pytest.mark.parametrize("stop", ["SIGINT", "SIGKILL"])
def test_a_stopped_command_resumes_from_its_last_checkpoint(tmp_path, stop):
    recipe = TINY | {"checkpoints": 10**6}
    command = [sys.executable, "-m", "qenvs", "train", "--steps", "200000000", "--out", tmp_path]
    command += [f"--set={key}={value}" for key, value in recipe.items()]
    with subprocess.Popen(
        command,
        stderr=subprocess.PIPE,
        text=True,
        # A shell's background jobs inherit an order to ignore Ctrl-C.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.default_int_handler),
    ) as process:
        reports = (line for line in process.stderr if "steps: cost" in line)
        for _ in range(3):
            next(reports)
        process.send_signal(getattr(signal, stop))
        rest = process.stderr.read()
    if stop == "SIGINT":
        assert process.returncode == 130
        assert "--resume" in rest
        assert "Traceback" not in rest
    before = folder.read_checkpoint(tmp_path).curve
    run = train(out=tmp_path, steps=before[-1].steps + 64, resume=True, progress=False)
    assert len(before) >= 3
    assert run.curve[:-1] == before
