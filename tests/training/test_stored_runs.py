"""Runs that users stored with a release act as they did, and go on."""

import shutil
from pathlib import Path

import pytest

from qenvs import load_scenario
from qenvs.baselines import make_policy
from qenvs.training import train
from qenvs.training.runs.folder import read_run
from qenvs.training.runs.plan import make_plan
from qenvs.training.runs.selection import selection_cost

STORED = Path(__file__).parents[1] / "stored"


@pytest.mark.parametrize("name", ["afterstate-1", "search-1"])
def test_it_costs_what_it_did_and_resumes(tmp_path, name):
    folder = shutil.copytree(STORED / name, tmp_path / name)
    card, checkpoint = read_run(folder)
    untrained, *_, trained = checkpoint.curve
    plan = make_plan(load_scenario(card.scenario), "dispatch", card.algo, {}, card.seed, card)
    cost = selection_cost(plan, make_policy(f"agent:{folder}", card.scenario))[0]
    # Another processor may round a near tie the other way.
    assert abs(cost - trained.cost) < (untrained.cost - trained.cost) / 5
    longer = train(out=folder, steps=trained.steps + 1, resume=True, progress=False)
    assert longer.curve[:-1] == checkpoint.curve
    assert abs(longer.curve[-1].cost - trained.cost) < (untrained.cost - trained.cost) / 2
