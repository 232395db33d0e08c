"""The pictures and tables of docs/scaling.md.

python benchmarks/scaling.py pictures
python benchmarks/scaling.py learners DIR    # five seeds of PPO and of DQN
"""

import sys
from pathlib import Path

from rivals import best_of, finalists, lead, row, run

from qenvs import load_scenario
from qenvs.baselines import compare, simulate
from qenvs.baselines.plots import plot_pool, plot_rules, save_figure
from qenvs.training import train

IMAGES = Path(__file__).parents[1] / "docs/images"
NUMBERS = {
    "lwl+keep:": (41, 42, 44, 47),
    "lwl+target:": (0.7, 0.8, 0.87, 0.92),
    "lwl+staffing:": (0.5, 0.75, 1, 1.5, 2.5),
    "lwl+forecast:": (0.375, 0.5, 0.75, 1.25, 2),
    "recent+": (32, 64, 128, 256),
}


def pictures():
    day = simulate("daily-cycle", "agent:daily-cycle", jobs=360_000, progress=False)
    save_figure(plot_pool(day), IMAGES / "pool.png")
    names = [f"{rule}{number}" for rule, numbers in NUMBERS.items() for number in numbers]
    found = compare("daily-cycle", [*names, "agent:daily-cycle"], jobs=108_000, references=[])
    save_figure(plot_rules(found), IMAGES / "rules.png")


def learners(folder):
    scenario = load_scenario("daily-cycle")
    rivals = finalists(scenario)
    for algo in ("ppo", "dqn"):
        runs = train(scenario, algo=algo, out=Path(folder, algo), seeds=5, resume=True).seeds
        result = run(scenario, {own.policy: own.policy for own in runs} | rivals)
        best = best_of(result, rivals)
        seconds = max(own.curve[-1].cpu_seconds for own in runs)
        row(
            algo, f"`{best}`", *(lead(result, own.policy, best) for own in runs), f"{seconds:.0f} s"
        )


if __name__ == "__main__":
    parts = {"pictures": pictures, "learners": learners}
    if len(sys.argv) < 2 or sys.argv[1] not in parts:
        sys.exit(__doc__)
    parts[sys.argv[1]](*sys.argv[2:])
