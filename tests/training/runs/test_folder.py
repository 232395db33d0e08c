"""Training replaces only its own files, and never leaves a user without a whole agent."""

import io
import itertools
import json
import os
import shutil

import numpy as np
import pytest
from folders import STORED, TINY, contents, small_run, stored, without_drawing
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator
from torch.utils.tensorboard import SummaryWriter
from typer.testing import CliRunner

from qenvs import InputError
from qenvs.baselines import make_policy
from qenvs.baselines.agents.saved import read_card, read_weights
from qenvs.cli import app
from qenvs.training import train
from qenvs.training.runs import loop
from qenvs.training.sb3.learner import SB3Learner

OLD = STORED / "run-1"


@pytest.fixture(autouse=True)
def _quickly(monkeypatch):
    without_drawing(monkeypatch)


def arrays(**named):
    content = io.BytesIO()
    np.savez(content, **named)
    return content.getvalue()


MINE = {
    "agent.json": b'{"name": "my agent", "format": 1}',
    "weights.npz": arrays(w=np.ones(3)),
    "checkpoint.npz": arrays(epoch=3),
    "curve.csv": b"steps,reward\n1,2\n",
    "curve.png": b"\xff\xd8 a photo",
    "tensorboard": b"notes",
}


def agent_in(folder):
    card = read_card(folder)
    return card.seed, read_weights(folder, card)["head.0.weight"].tobytes()


def logged_steps(folder):
    logged = EventAccumulator(str(folder / "tensorboard")).Reload()
    return [event.step for event in logged.Scalars("selection/cost_per_job")]


def stop_at(monkeypatch, steps):
    advance = SB3Learner.advance

    def stopping(learner, until, tick):
        if learner.steps >= steps:
            raise KeyboardInterrupt
        advance(learner, until, tick)

    monkeypatch.setattr(SB3Learner, "advance", stopping)


@pytest.mark.parametrize("flag", ["overwrite", "resume"])
@pytest.mark.parametrize("beside_a_run", [False, True])
@pytest.mark.parametrize("name", MINE)
def test_a_users_file_is_never_replaced(tmp_path, name, beside_a_run, flag):
    folder = stored("run-1", tmp_path) if beside_a_run else tmp_path
    shutil.rmtree(folder / "tensorboard", ignore_errors=True)
    (folder / name).write_bytes(MINE[name])
    before = contents(folder)
    with pytest.raises(InputError, match=f"{name}.*(Move it|Rename)"):
        small_run(folder, **{flag: True})
    assert contents(folder) == before


def test_a_file_that_comes_during_training_is_spared(tmp_path, monkeypatch):
    def meanwhile(_):
        (tmp_path / "curve.png").write_text("mine")
        return {}

    monkeypatch.setattr(loop, "baseline_costs", meanwhile)
    with pytest.raises(InputError, match=r"curve\.png"):
        small_run(tmp_path)
    assert (tmp_path / "curve.png").read_text() == "mine"
    make_policy(f"agent:{tmp_path}")


@pytest.mark.parametrize("beside_a_run", [False, True])
def test_a_users_logs_stay_and_an_earlier_runs_go(tmp_path, beside_a_run):
    folder = stored("run-1", tmp_path) if beside_a_run else tmp_path / "new"
    with SummaryWriter(str(tmp_path / "mine")) as writer:
        writer.add_scalar("loss", 1.0, 0)
    shutil.copytree(tmp_path / "mine", folder / "tensorboard", dirs_exist_ok=True)
    small_run(folder, steps=64, overwrite=beside_a_run)
    assert contents(tmp_path / "mine").items() < contents(folder / "tensorboard").items()
    assert logged_steps(folder) == [0, 64]


def test_a_stored_run_opens_and_resumes(tmp_path):
    folder = stored("run-1", tmp_path)
    make_policy(f"agent:{folder}")
    assert train(out=folder, resume=True, progress=False).kept.steps == 128
    assert agent_in(folder) == agent_in(OLD)
    run = train(out=folder, steps=192, resume=True, progress=False)
    assert [point.steps for point in run.curve] == [0, 64, 128, 192]
    assert sorted(set(logged_steps(folder))) == [0, 64, 128, 192]


def test_a_stored_agent_without_its_run_can_be_overwritten(tmp_path):
    folder = stored("agent-1", tmp_path)
    small_run(folder, seed=5, overwrite=True)
    assert agent_in(folder)[0] == 5
    assert contents(folder)["actions.json"] == contents(STORED / "agent-1")["actions.json"]


def test_ctrl_c_before_a_trained_checkpoint_leaves_the_old_run_and_says_so(tmp_path, monkeypatch):
    folder = stored("run-1", tmp_path)
    stop_at(monkeypatch, 0)
    words = ["train", "--overwrite", "--seed", "1", "--out", str(folder)]
    result = CliRunner().invoke(app, words + [f"--set={k}={v}" for k, v in TINY.items()])
    assert contents(folder) == contents(OLD)
    assert "is unchanged" in result.stderr
    assert "--resume" not in result.stderr


@pytest.mark.parametrize(
    ("costs", "stop", "kept"),
    [([1, 2, 3, 4], 128, None), ([2, 3, 1, 4], 128, 128), ([1, 2, 3, 4], 999, 0)],
    ids=["the best is still untrained", "a trained one is best", "it finishes"],
)
def test_the_old_agent_stays_until_a_trained_one_is_kept(tmp_path, monkeypatch, costs, stop, kept):
    folder, costs = stored("run-1", tmp_path), iter(costs)
    monkeypatch.setattr(loop, "selection_cost", lambda *_: (next(costs), 0.1))
    options = {"recipe": {"keep": "best", "checkpoints": 3}, "steps": 192, "seed": 1}
    with monkeypatch.context() as patch:
        stop_at(patch, stop)
        try:
            small_run(folder, overwrite=True, **options)
        except KeyboardInterrupt:
            assert stop < 192
    if kept is None:
        assert contents(folder) == contents(OLD)
    else:
        assert logged_steps(folder)[:3] == [0, 64, 128]
        assert small_run(folder, resume=True, **options).kept.steps == kept


def test_a_kill_at_any_moment_of_overwriting_leaves_one_whole_run(tmp_path, monkeypatch):
    """A copy of the folder before each change to it is what a kill just then would leave."""
    folder, moments = stored("run-1", tmp_path), []

    def copying(change):
        def copy_first(*arguments, **keywords):
            if not moments or contents(moments[-1]) != contents(folder):
                moments.append(shutil.copytree(folder, tmp_path / str(len(moments))))
            return change(*arguments, **keywords)

        return copy_first

    with monkeypatch.context() as patch:
        for name in ("replace", "unlink", "rmdir"):
            patch.setattr(os, name, copying(getattr(os, name)))
        small_run(folder, steps=64, seed=1, overwrite=True)
    old, new = agent_in(OLD), agent_in(folder)
    found = [agent_in(moment) for moment in moments]
    assert [agent for agent, _ in itertools.groupby(found)] == [old, new]
    for moment, agent in zip(moments, found, strict=True):
        if (moment / "agent.json").exists():  # for those who copy just the two files
            with np.load(moment / "weights.npz") as weights:
                seed = json.loads((moment / "agent.json").read_text())["seed"]
                assert (seed, weights["head.0.weight"].tobytes()) == agent
        run = train(out=moment, resume=True, progress=False)
        assert (agent_in(moment), run.kept.steps) == (agent, 128 if agent == old else 64)
        assert max(logged_steps(moment)) == run.kept.steps
        assert [path.name for path in moment.glob(".qenvs*")] == []


def test_a_reader_never_pairs_an_old_card_with_new_weights(tmp_path):
    folder = stored("run-1", tmp_path)
    card = read_card(folder)
    small_run(folder, seed=1, overwrite=True)
    with pytest.raises(InputError, match="replaced while it was being read"):
        read_weights(folder, card)


def test_another_runs_checkpoint_is_not_resumed(tmp_path):
    folder = stored("run-1", tmp_path)
    small_run(tmp_path / "other", seed=1)
    shutil.copy(tmp_path / "other" / "checkpoint.npz", folder)
    with pytest.raises(InputError, match="belongs to another run"):
        small_run(folder, resume=True)
    assert agent_in(folder) == agent_in(OLD)


def test_a_refused_request_makes_no_folder(tmp_path):
    with pytest.raises(InputError, match="Did you mean 'ppo'"):
        small_run(tmp_path / "runs" / "new", algo="pp0")
    assert list(tmp_path.iterdir()) == []
