"""Where learning is hard: python benchmarks/training_learners.py PART DIR [LOG…]

PART is `search` (park, five seeds), `ppo` (three scenarios, five seeds each) or `logs` (each LOG on
two and on four servers; write FILE=COLUMN to name its size column). Trains into DIR, going on from
whatever is there, and prints a table of docs/training.md.
"""

import sys
from pathlib import Path

from rivals import best_of, lead, row, run

from qenvs import load_scenario, read_trace
from qenvs.training import train

SEEDS = 5


def five_seeds(folder, scenario, algo, *rivals):
    runs = train(
        scenario, algo=algo, out=folder / f"{algo}-{scenario}", seeds=SEEDS, resume=True
    ).seeds
    result = run(load_scenario(scenario), [*(own.policy for own in runs), *rivals])
    seconds = f"{max(own.curve[-1].cpu_seconds for own in runs):.0f} s"
    for rival in rivals:
        leads = (lead(result, own.policy, rival) for own in runs)
        row(
            f"`{algo}`", f"`{scenario}`", f"`{rival}` {result[rival].cost_per_job}", *leads, seconds
        )


def search(folder):
    five_seeds(folder, "park", "search", "greedy", "lwl")


def ppo(folder):
    five_seeds(folder, "park", "ppo", "greedy", "lwl")
    five_seeds(folder, "slowdown-fcfs", "ppo", "lwl", "lookahead")
    five_seeds(folder, "fcfs-exp", "ppo", "lookahead")


def logs(folder, *given):
    for file, _, column in (own.partition("=") for own in given):
        log = read_trace(file, size_column=column or None)
        for servers in (2, 4):
            options = {"trace": log, "servers": servers, "load": 0.8, "split": 0.5}
            out = folder / f"{Path(file).stem}-{servers}"
            trained = train(algo="search", out=out, resume=True, **options)
            result, agent = trained.rank(progress=False), trained.policy
            best = best_of(result, {own.policy for own in result} - {agent})
            pairs = zip(result[agent].block_costs, result[best].block_costs, strict=True)
            won = f"{sum(own < other for own, other in pairs)} of {result.blocks}"
            rival, seconds = f"`{best}` {result[best].cost_per_job}", trained.curve[-1].cpu_seconds
            row(Path(file).stem, servers, rival, lead(result, agent, best), won, f"{seconds:.0f} s")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (search, ppo, logs)}
    if len(sys.argv) < 3 or sys.argv[1] not in parts:
        sys.exit(__doc__)
    parts[sys.argv[1]](Path(sys.argv[2]), *sys.argv[3:])
