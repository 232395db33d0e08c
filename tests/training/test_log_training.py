"""Training on a log, and scoring an agent on jobs that it has met."""

import json

import numpy as np
import pytest
from helpers import random_log
from stable_baselines3 import PPO

from qenvs import LimitError, Trace, load_scenario
from qenvs.baselines import compare
from qenvs.training import make_vec_env, train
from qenvs.training.runs import curve
from qenvs.training.runs.plan import make_plan

LOG = random_log(4000, rate=1.2)
TINY = {"num_envs": 4, "rollout": 16, "hidden": [8], "checkpoints": 2}


def marks(agent, log, **options):
    result = compare(None, [agent], trace=log, references=[], progress=False, **options)[0]
    assert any("very jobs" in own for own in result.warnings) == (
        "scored" in str(result.approximate)
    )
    return "; ".join(result.approximate)


def written(path, log):
    rows = zip(log.arrivals.tolist(), log.sizes.tolist(), strict=True)
    path.write_text("arrival,size\n" + "".join(f"{at},{size}\n" for at, size in rows))
    return path


def test_the_agent_does_not_move_with_the_later_part(tmp_path):
    changed = Trace(LOG.arrivals, np.concatenate([LOG.sizes[:2000], LOG.sizes[2000:] * 1.5]))
    options = {"split": 0.5, "window": 20, "steps": 128, "recipe": TINY, "progress": False}
    runs = [
        train(out=tmp_path / name, trace=written(tmp_path / f"{name}.csv", log), **options)
        for name, log in (("own", LOG), ("changed", changed))
    ]
    own, other = (dict(np.load(run.folder / "checkpoint.npz")) for run in runs)
    learned = [name for name in own if own[name].dtype == np.float32]
    assert learned
    assert all(np.array_equal(own[name], other[name]) for name in learned)
    assert [point.cost for point in runs[0].curve] == [point.cost for point in runs[1].curve]
    assert runs[0].baselines == runs[1].baselines
    assert marks(runs[0].policy, LOG, split=0.5) == ""
    assert train(out=runs[0].folder, steps=192, resume=True, progress=False).curve[-1].steps == 192


def test_an_agent_is_marked_on_any_jobs_that_it_trained_on(random_agent, tmp_path):
    file = written(tmp_path / "log.csv", LOG)
    agent, *_ = random_agent(load_scenario(trace=file, split=0.5, load=0.7))
    assert marks(agent, LOG, split=0.5, load=0.7) == ""
    assert "trained on 2,000 of the jobs" in marks(agent, LOG, load=0.4)
    assert "trained on 400 of the jobs" in marks(agent, LOG, split=0.4)
    assert "trained on all of the jobs" in marks(agent, LOG, jobs=10)
    assert "some or all" in marks(agent, LOG.part(1001, 1018))
    file.unlink()
    assert "some or all" in marks(agent, Trace(LOG.arrivals[1950:] * 1.7, LOG.sizes[1950:]))
    for unmet in (LOG.part(2000), random_log(4000, seed=1)):
        assert "scored" not in marks(agent, unmet)
    assert "scored" not in marks(agent, LOG, split=0.6)


def test_so_is_an_agent_that_was_saved_with_no_record_of_its_jobs(random_agent, tmp_path):
    file = written(tmp_path / "log.csv", LOG)
    agent, *_ = random_agent(load_scenario(trace=file, load=0.7))
    card = json.loads((tmp_path / "agent/agent.json").read_text())
    del card["seen"]
    (tmp_path / "agent/agent.json").write_text(json.dumps(card))
    assert "some or all" in marks(agent, LOG.part(3000))
    assert "scored" not in marks(agent, random_log(500, seed=1))
    file.unlink()
    assert "trained on all of the jobs" in marks(agent, LOG, load=0.5, split=0.5)
    assert "may have met" in marks(agent, LOG.part(3000))


def test_so_is_an_sb3_model_that_holds_its_env():
    envs = make_vec_env("dispatch", 2, trace=LOG, split=0.5, window=10)
    model = PPO("MlpPolicy", envs, n_steps=8, batch_size=16, n_epochs=1, device="cpu").learn(16)
    assert marks(model, LOG, split=0.5, jobs=50) == ""
    assert "trained on all of the jobs" in marks(model, LOG, jobs=50)


def test_a_buffer_too_large_for_memory_is_refused():
    with pytest.raises(LimitError, match="buffer_size × observation size"):
        make_plan(load_scenario(servers=100), "dispatch", "dqn", {"buffer_size": 10**8}, 0)


def test_the_curve_of_a_log_says_that_it_shows_the_training_jobs(tmp_path, monkeypatch):
    drawn = []
    monkeypatch.setattr(curve, "save_figure", lambda figure, _: drawn.append(figure))
    train(out=tmp_path, trace=LOG, window=20, steps=128, recipe=TINY, progress=False)
    (axes,) = drawn[0].axes
    assert axes.get_ylabel().endswith("the jobs that it trained on")
    assert "with a log's jobs" in drawn[0].get_suptitle()
    assert "95% interval" not in axes.get_legend_handles_labels()[1]
