"""Saved agents: the kernels against torch, the format, and scenarios that do not fit."""

import json
import subprocess
import sys
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
import torch
from helpers import simulate

from qenvs.baselines import make_policy
from qenvs.errors import InputError, NotApplicableError
from qenvs.training import make_vec_env
from qenvs.training.runs.networks import scoring_network

STORED = Path(__file__).parents[1] / "stored" / "agent-1"
VARIED = {
    "load": 0.6,
    "allow_refusal": True,
    "costs": {"response": 1, "blocking": 5},
    "servers": [{"speed": 2, "setup": 1}, {"count": 2, "setup": 1}],
    "classes": [{"servers": [0, 1]}, {}],
}


def kernel_scores(policy, system):
    choose, rows = policy.bind(system), []
    for env in range(len(system.arrivals)):
        choose(system, env)
        rows.append(choose.data.scores.copy())
    return np.array(rows)


@pytest.mark.parametrize("network", ["mlp", "set"])
@pytest.mark.parametrize("task", ["dispatch", "switch", "both"])
def test_the_kernel_chooses_as_the_torch_network_does(random_agent, network, task):
    name, plan, weights = random_agent(
        VARIED, task=task, network=network, hidden=[40, 7], shaping="none", dispatch="lwl"
    )
    envs = make_vec_env(task, 64, scenario=VARIED, sort_servers=True, dispatch="lwl")
    policy, interface = make_policy(name, envs), envs.core.interface
    actor = scoring_network(plan.card.network, 1.0, interface)
    actor.load_state_dict({key: torch.tensor(array) for key, array in weights.items()})
    envs.seed(0)
    envs.action_space.seed(0)
    observations, seen = envs.reset(), set()
    for _ in range(15):
        scores = actor(torch.tensor(observations)).detach().numpy()
        scores[~envs.action_masks()] = -np.inf
        rounding = 1e-5 * np.abs(scores[np.isfinite(scores)]).max()
        np.testing.assert_allclose(kernel_scores(policy, envs.core.system), scores, atol=rounding)
        parts = np.split(scores, np.cumsum(interface.action_sizes)[:-1], axis=1)
        actions = policy.act(envs).reshape(64, -1)
        for part, chosen in zip(parts, actions.T, strict=True):
            # Like servers score alike but for rounding, so either may be chosen.
            assert (part[np.arange(64), chosen] >= part.max(axis=1) - 2 * rounding).all()
        seen |= set(map(tuple, actions))
        observations = envs.step(np.array([envs.action_space.sample() for _ in range(64)]))[0]
    assert len(seen) > 1


def test_an_agent_of_format_1_still_takes_its_stored_actions():
    stored = json.loads((STORED / "actions.json").read_text())
    env = gym.make("qenvs/Dispatch-v0")
    policy = make_policy(f"agent:{STORED}", env)
    for case in stored:
        env.reset(seed=0, options={"state": case["state"]})
        assert policy.act(env) == case["action"]
    assert {case["action"] for case in stored} == {0, 1}


def test_acting_loads_no_torch():
    code = (
        "import sys; from qenvs.baselines import compare; import qenvs.training;"
        f"compare(None, [{f'agent:{STORED}'!r}, 'agent:fcfs-exp'], jobs=100);"
        "print({'torch', 'stable_baselines3', 'matplotlib'} & set(sys.modules))"
    )
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert done.stdout.strip() == "set()"


def test_a_set_network_runs_on_any_number_of_servers_and_says_so(random_agent):
    name = random_agent(network="set")[0]
    result = simulate({"load": 0.01, "servers": [{"count": 7}]}, [name], jobs=200)[name]
    assert len(result.server_utilisation) == 7
    assert result.approximate == ["it was trained on another scenario, fcfs-exp"]
    assert make_policy(name, "fcfs-exp").approximations == ()


@pytest.mark.parametrize(
    ("scenario", "cause"),
    [
        ({"load": 0.5, "servers": [{"count": 3}]}, "servers = 2, and this scenario has 3"),
        ("srpt-exp", "disciplines"),
        ({"load": 0.5, "costs": {"slowdown": 1}}, "costs"),
        ({"load": 0.5, "batch": 2}, "observations"),
    ],
)
def test_a_scenario_that_does_not_fit_is_refused(random_agent, scenario, cause):
    with pytest.raises(NotApplicableError, match=f"{cause}.*qenvs train"):
        make_policy(random_agent()[0], scenario)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"head.0.bias": np.zeros(31, np.float32)}, "shape"),
        ({"head.9.bias": np.zeros(32, np.float32)}, "shape"),
        ({"head.0.bias": np.full(32, np.nan, np.float32)}, "finite"),
        ({"head.0.bias": np.zeros(32)}, "float32"),
        ({"head.0.bias": np.array([{}] * 32)}, "pickle"),
    ],
)
def test_bad_weights_never_reach_a_kernel(random_agent, tmp_path, change, cause):
    name, _, weights = random_agent()
    np.savez(tmp_path / "agent" / "weights.npz", **weights | change)
    with pytest.raises(InputError, match=cause):
        make_policy(name)


def test_damaged_or_missing_files_are_named(random_agent, tmp_path):
    name, _, weights = random_agent()
    card, file = tmp_path / "agent" / "agent.json", tmp_path / "agent" / "weights.npz"
    stored = json.loads(card.read_text())

    # The card and the weights agree with each other, but not with the observation.
    card.write_text(json.dumps(stored | {"network": stored["network"] | {"inputs": 2}}))
    np.savez(file, **weights | {"head.0.weight": weights["head.0.weight"][:, :2]})
    with pytest.raises(InputError, match="does not suit its view"):
        make_policy(name)
    file.write_bytes(file.read_bytes()[:500])
    with pytest.raises(InputError, match=r"weights\.npz cannot be read"):
        make_policy(name)
    for text, cause in ((json.dumps(stored | {"format": 2}), "format 2"), ("{", "not valid JSON")):
        card.write_text(text)
        with pytest.raises(InputError, match=cause):
            make_policy(name)
    with pytest.raises(InputError, match="Did you mean 'fcfs-exp'"):
        make_policy("agent:fcfs-ex")
