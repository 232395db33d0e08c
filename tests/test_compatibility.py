"""What users' programs and files rely on. A later release may add to these lists, never remove."""

import importlib
import json
from pathlib import Path

import gymnasium as gym
import pytest
import typer

from qenvs import InputError, load_scenario
from qenvs.baselines import Comparison, compare, policy_names
from qenvs.cli import app
from qenvs.model import scenario_names

STORED = Path(__file__).parent / "stored"
PUBLIC = json.loads((STORED / "public-names.json").read_text())


@pytest.mark.parametrize("module", PUBLIC["modules"])
def test_the_public_names_are_exactly_those_pinned(module):
    loaded = importlib.import_module(module)
    assert sorted(loaded.__all__) == PUBLIC["modules"][module]
    assert all(getattr(loaded, name) for name in loaded.__all__)


def flags(command, path="qenvs"):
    own = sorted(flag for parameter in command.params for flag in parameter.opts)
    if hasattr(command, "commands"):
        parts = [flags(inner, f"{path} {name}") for name, inner in command.commands.items()]
        return ({path: own} if own else {}) | {k: v for part in parts for k, v in part.items()}
    return {path: own}


def test_the_commands_and_the_names_that_they_take_are_those_pinned():
    assert flags(typer.main.get_command(app)) == PUBLIC["commands"]
    assert sorted(policy_names()) == PUBLIC["policies"]
    assert scenario_names() == PUBLIC["scenarios"]
    assert sorted(id for id in gym.registry if id.startswith("qenvs/")) == PUBLIC["envs"]


def test_a_scenario_of_format_1_opens_and_keeps_its_fingerprint():
    scenario = load_scenario(STORED / "scenario-1.toml")
    assert (scenario.num_servers, scenario.offered_load, scenario.mean_batch) == (3, 0.6, 2)
    assert scenario.fingerprint == "c2a3e6c5a672e1f2f8fa"


def test_a_scenario_with_information_and_scaling_keeps_its_fingerprint():
    scenario = load_scenario(STORED / "scenario-1-imperfect.toml")
    assert (scenario.report_period, scenario.scaling_interval) == (1.5, 2)
    assert scenario.fingerprint == "a1fe21f492d9e59d06c6"
    found = compare(scenario, ["lwl", "jsq+target:0.7"], jobs=500, replications=2, references=[])
    assert all(result.response_time.mean > 1 for result in found)


@pytest.mark.filterwarnings("ignore::qenvs.QueueWarning")
def test_a_stored_agent_that_sizes_a_pool_costs_what_it_did():
    lengths = {"jobs": 5000, "replications": 2, "references": []}
    found = compare("bursts", [f"agent:{STORED / 'scaler-1'}"], **lengths)
    # Its float32 sums may round otherwise on another processor, and so move a decision.
    assert found[0].costs == pytest.approx([2.31255, 2.47515], rel=0.01)


def test_results_of_format_1_open_whole_and_can_be_made_again():
    stored = Comparison.read(STORED / "results-1.json")
    assert stored.to_dict() == json.loads((STORED / "results-1.json").read_text())
    assert load_scenario(stored.scenario) == load_scenario(STORED / "scenario-1.toml")
    again = compare(stored.scenario, ["jsq", "lwl+never"], jobs=2000, replications=3, seed=7)
    for row in stored:
        assert again[row.policy].costs == pytest.approx(row.costs, rel=1e-9)


def test_only_a_typed_scenario_may_quote_its_format():
    assert load_scenario({"load": 0.5, "format": "1"}).format == 1
    stored = json.loads((STORED / "results-1.json").read_text())
    with pytest.raises(InputError, match="format '1'"):
        Comparison.from_dict(stored | {"format": "1"})
