"""PPO's default recipe over five seeds and three rewards: python benchmarks/training_shaping.py DIR

Trains into DIR, going on from whatever is there. Prints the table of docs/training.md, and draws
DIR/training-shaping.png.
"""

import sys
from pathlib import Path

import numpy as np

from qenvs.baselines import Estimate, compare
from qenvs.baselines.plots import save_figure
from qenvs.baselines.reports.canvas import panels
from qenvs.training import train

SEEDS, RIVAL = range(5), "lookahead:sita-e"
REWARDS = {
    "none": {"shaping": "none"},
    "potential": {"shaping_form": "potential"},
    "advantage": {},  # the default
}


def train_all(folder):
    return {
        (reward, seed): train(
            "fcfs-exp",
            out=folder / f"{reward}-{seed}",
            seed=seed,
            recipe=recipe,
            resume=True,
            progress=False,
        )
        for reward, recipe in REWARDS.items()
        for seed in SEEDS
    }


def print_table(runs):
    policies = [*(run.policy for run in runs.values()), RIVAL, "lwl", "optimal"]
    result = compare("fcfs-exp", policies, jobs=200_000, replications=20, references=[])
    print("| Shaping |", " | ".join(f"Seed {seed}" for seed in SEEDS), "| Mean over seeds |")
    for reward in REWARDS:
        leads = [result.difference(runs[reward, seed].policy, RIVAL) for seed in SEEDS]
        mean = Estimate.of([lead.mean for lead in leads])
        print(f"| {reward} |", " | ".join(map(str, [*leads, mean])), "|")
    print(f"Each is a cost per job less that of {RIVAL}, {result[RIVAL].cost_per_job}.")
    for name in ("lwl", "optimal"):
        print(f"On that scale {name} is {result.difference(name, RIVAL)}.")
    seconds = [run.curve[-1].cpu_seconds for run in runs.values()]
    print(f"CPU seconds a run: median {np.median(seconds):.0f}, most {max(seconds):.0f}.")


def draw(runs, path):
    figure, plots = panels(len(REWARDS), "PPO in fcfs-exp, a line for each seed", (3, 3.1))
    for axes, reward in zip(plots, REWARDS, strict=True):
        own = [runs[reward, seed] for seed in SEEDS]
        for run in own:
            steps, _, costs, _ = np.array(run.curve).T
            axes.plot(steps / 1e6, costs / run.baselines[RIVAL], color="C0", linewidth=1)
        for name, dashes in (("lwl", ":"), (RIVAL, "--")):
            level = np.mean([run.baselines[name] / run.baselines[RIVAL] for run in own])
            axes.axhline(level, color="black", linestyle=dashes, linewidth=1, label=name)
        axes.set(title=f"shaping: {reward}", xlabel="million steps", ylim=(0.94, 1.3))
    plots[0].set_ylabel("true cost over lookahead's\non the selection seeds")
    plots[-1].legend(frameon=False)
    save_figure(figure, path)


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    trained = train_all(Path(sys.argv[1]))
    print_table(trained)
    draw(trained, Path(sys.argv[1], "training-shaping.png"))
