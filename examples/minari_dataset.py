"""Record `lookahead` as a Minari dataset, clone it from the data alone, and rank the clone.

Needs `pip install "minari[create,hdf5]" torch`.
"""

import os
import tempfile
import warnings
from unittest.mock import patch

import gymnasium as gym
import minari
import numpy as np
import torch
from torch import nn

from qenvs import Scenario, Server
from qenvs.baselines import compare, make_policy

SCENARIO = Scenario(load=0.8, servers=[Server(count=2)])
DATASET, EPISODE = "queues/lookahead-v0", 500


def record(steps):
    env = gym.make("qenvs/Dispatch-v0", scenario=SCENARIO, sort_servers=True, max_jobs=EPISODE)
    teacher, recorder = make_policy("lookahead", env), minari.DataCollector(env, record_infos=True)
    for seed in range(steps // EPISODE):
        recorder.reset(seed=seed)
        for _ in range(EPISODE):
            recorder.step(teacher.act(recorder))
    with warnings.catch_warnings():
        # Minari asks for an author and a link, which only a published dataset needs.
        warnings.filterwarnings("ignore", "`(author|author_email|code_permalink)` is set to None")
        recorder.create_dataset(
            DATASET, eval_env=env, algorithm_name="lookahead", description="Two FCFS servers."
        )
    recorder.close()


def clone(episodes):
    seen = torch.tensor(np.concatenate([episode.observations[:-1] for episode in episodes]))
    actions = torch.tensor(np.concatenate([episode.actions for episode in episodes]))
    torch.manual_seed(0)
    network = nn.Sequential(nn.Linear(seen.shape[1], 64), nn.ReLU(), nn.Linear(64, 2))
    optimizer = torch.optim.Adam(network.parameters(), lr=1e-2)
    for _ in range(50):
        for rows in torch.randperm(len(seen)).split(500):
            optimizer.zero_grad()
            nn.functional.cross_entropy(network(seen[rows]), actions[rows]).backward()
            optimizer.step()
    return lambda observations: network(torch.from_numpy(observations)).argmax(dim=1).numpy()


def main(steps=10_000, jobs=20_000):
    # Without this line, Minari keeps the dataset in ~/.minari.
    with tempfile.TemporaryDirectory() as own, patch.dict(os.environ, MINARI_DATASETS_PATH=own):
        record(steps)
        dataset = minari.load_dataset(DATASET)
        episodes, env = list(dataset), dataset.recover_environment()

    # An episode's first info is that of its reset, which costs nothing.
    cost = sum(episode.infos["cost"].sum() for episode in episodes) / dataset.total_steps
    print(f"Recorded {dataset.total_steps:,} jobs at a cost of {cost:.2f} each.")
    mine = make_policy(clone(episodes), env, batched=True)
    policies = {"mine": mine, "lookahead": "lookahead", "lwl": "lwl"}
    return compare(env, policies, jobs=jobs, seed=1000)


if __name__ == "__main__":
    print(main())
