"""docs/leaderboard.md and its picture, from the results in docs/leaderboard/.

python docs/site/leaderboard.py                           # the page, from the stored results
python docs/site/leaderboard.py --run FOLDER [ENTRY ...]  # first rerun entries, and store those
"""

import argparse
import json
import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from qenvs.baselines import Benchmark, Estimate, benchmark, benchmark_tasks
from qenvs.baselines.plots import plot_profiles, save_figure
from qenvs.baselines.results.scores import FLOOR, interquartile_mean, over_seeds, with_interval

DOCS = Path(__file__).parents[1]
PAGE, RESULTS = DOCS / "leaderboard.md", DOCS / "leaderboard"
POLICIES = ("rnd-uniform", "round-robin", "power-of-d", "jsq", "lwl", "myopic", "fpi", "lookahead")
SHAPED = ("ppo", "a2c", "dqn")
LEARNERS = ("afterstate", "search", *(own + end for own in SHAPED for end in ("-shaped", "")))
TASKS = benchmark_tasks()

TEXT = """<!-- Made by `python docs/site/leaderboard.py`, from the files in docs/leaderboard/. -->

# Leaderboard

Scores on [the benchmark](benchmark.md): 0 is a task's simple rule, and 1 its best policy that was \
not learned. Each learner has its default recipe, five seeds and {steps:,} steps, which is less \
than the recipe's own. `python docs/site/leaderboard.py --run DIR` makes it all again. Intervals \
are 95%.

## Overall

{overall}

Entries that cover different tasks are not strictly comparable. `-shaped` learners get \
[a value function](training.md#shaping) in their reward.

![Performance profiles of the learners](images/profiles.png)

## Where does learning beat queueing theory?

{answer}

The best learner of each task, by its mean score. This interval covers both the seeds and the \
evaluation jobs. It is not widened for the choice among {learners} learners.

{verdicts}

## What do the value functions add?

The interquartile mean with shaping and without, on the {shaped} tasks where shaping applies.

{gains}

## Each task

The mean score. A dash marks an entry that does not apply.

{tasks}

## Each seed

{seeds}
"""


def entry_named(name):
    from qenvs.training import Algorithm

    if name in POLICIES:
        return name
    return Algorithm(name.removesuffix("-shaped"), shaping=name.endswith("-shaped"))


def store(name, found):
    """A task to a line, so that a new run shows in a diff."""
    if found.failures:
        raise SystemExit("\n".join(found.failures))
    plain = json.loads(found.to_json(), parse_float=lambda text: float(f"{float(text):.8g}"))
    tasks = ",\n".join(json.dumps(task) for task in plain.pop("tasks"))
    RESULTS.mkdir(exist_ok=True)
    (RESULTS / f"{name}.json").write_text(f'{json.dumps(plain)[:-1]}, "tasks": [\n{tasks}\n]}}\n')


def stored():
    return {name: Benchmark.read(RESULTS / f"{name}.json") for name in (*LEARNERS, *POLICIES)}


def table(*rows):
    lines = [re.sub(r"(?<=[ (])-(?=\d)", "−", f"| {' | '.join(map(str, row))} |") for row in rows]
    return "\n".join([lines[0], "|---" * len(rows[0]) + "|", *lines[1:]])


def overall(entries):
    def row(name, found):
        used = [word for word in ("shaping", "model") if found.to_dict()[word]]
        kind = "learned" if found.is_learned else "rule"
        return f"`{name}`", kind, ", ".join(used), found.iqm, len(found.covered)

    ranked = sorted(entries.items(), key=lambda pair: -pair[1].iqm.mean)
    return table(
        ("Entry", "Kind", "Uses", "Interquartile mean", "Tasks"), *(row(*own) for own in ranked)
    )


def mean_score(task):
    """The two sources of error are independent, so their half-widths add as squares."""
    room = np.mean(task.zero_costs) - np.mean(task.one_costs)
    leads = np.subtract(task.one_costs, task.costs) / room
    is_free = np.array(task.scores)[:, None] > FLOOR  # other jobs would not move one at the floor
    by_jobs = Estimate.of((leads * is_free).mean(axis=0))
    by_seeds = Estimate.of(task.scores)
    return Estimate(by_seeds.mean, float(np.hypot(by_jobs.ci95, by_seeds.ci95)))


def best_of(names, entries):
    """For each task, the name and the mean score of the best of these."""
    for at in range(len(TASKS)):
        runs = {name: entries[name].tasks[at] for name in names if entries[name].tasks[at].scores}
        name = max(runs, key=lambda own: np.mean(runs[own].scores))
        yield name, mean_score(runs[name])


def side(found):
    if abs(found.mean - 1) <= found.ci95:
        return "undecided"
    return "**ahead**" if found.mean > 1 else "behind"


def answer(entries):
    def ahead(names):
        pairs = zip(TASKS, best_of(names, entries), strict=True)
        won = [task.name for task, (_, found) in pairs if "ahead" in side(found)]
        return f"{len(won)} ({', '.join(won)})" if won else "none"

    pairs = zip(TASKS, best_of(LEARNERS, entries), strict=True)
    closed = [found.mean for task, (_, found) in pairs if task.one == "optimal"]
    return (
        f"- On {len(closed)} tasks the optimum is computed, and cannot be beaten. The best learner "
        f"goes {min(closed):.0%} to {max(closed):.0%} of the way from the simple rule to it.\n"
        f"- Of the other {len(TASKS) - len(closed)}, a learner is ahead on {ahead(LEARNERS)}.\n"
        f"- PPO, A2C or DQN is ahead on {ahead([f'{own}-shaped' for own in SHAPED])} with "
        f"shaping, and on {ahead(SHAPED)} without."
    )


def verdicts(entries):
    columns = [
        [(f"`{name}` {found}", side(found)) for name, found in best_of(names, entries)]
        for names in (LEARNERS, SHAPED)
    ]
    rows = [
        (task.name, f"`{task.one}`", *best, *plain)
        for task, best, plain in zip(TASKS, *columns, strict=True)
    ]
    return table(("Task", "1 at", "Best learner", "", "Best with no model or shaping", ""), *rows)


def shaped_tasks(entries):
    return [at for at, task in enumerate(entries["ppo-shaped"].tasks) if task.shaping]


def gains(entries):
    def row(algo):
        pair = [
            replace(found, tasks=[found.tasks[at] for at in shaped_tasks(entries)])
            for found in (entries[f"{algo}-shaped"], entries[algo])
        ]
        first, second = (
            interquartile_mean(over_seeds([task.scores for task in own.tasks])) for own in pair
        )
        # Reversed, the resamples of one no longer follow those of the other.
        gain = with_interval(pair[0].iqm.mean - pair[1].iqm.mean, first - second[::-1])
        return f"`{algo}`", pair[0].iqm, pair[1].iqm, gain

    return table(("Algorithm", "With", "Without", "Gain"), *map(row, SHAPED))


def by_task(entries):
    rows = [
        (
            f"`{name}`",
            *(f"{np.mean(own.scores):z.2f}" if own.scores else "-" for own in found.tasks),
        )
        for name, found in entries.items()
    ]
    return table(("Entry", *(task.name for task in TASKS)), *rows)


def by_seed(entries):
    rows = [
        (task.name, f"`{name}`", *(f"{score:z.2f}" for score in own.scores), mean_score(own))
        for at, task in enumerate(TASKS)
        for name in LEARNERS
        if (own := entries[name].tasks[at]).scores
    ]
    return table(("Task", "Learner", *(f"Seed {seed}" for seed in range(5)), "Mean"), *rows)


def page(entries):
    makers = {"overall": overall, "answer": answer, "verdicts": verdicts, "gains": gains}
    makers |= {"tasks": by_task, "seeds": by_seed}
    counts = {"learners": len(LEARNERS), "shaped": len(shaped_tasks(entries))}
    tables = {name: make(entries) for name, make in makers.items()}
    return TEXT.format(steps=TASKS[0].steps, **counts, **tables)


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--run", metavar="FOLDER", help="as --out of qenvs bench")
    parser.add_argument("entries", nargs="*", help="those to rerun; all by default")
    options = parser.parse_args()
    if set(options.entries) - {*LEARNERS, *POLICIES} or (options.entries and not options.run):
        parser.error(f"With --run FOLDER, name any of {', '.join((*LEARNERS, *POLICIES))}.")
    for name in (options.entries or (*POLICIES, *LEARNERS)) if options.run else ():
        store(name, benchmark(entry_named(name), out=options.run))
    entries = stored()
    PAGE.write_text(page(entries), encoding="utf-8")
    learners = [entries[name] for name in LEARNERS]
    save_figure(plot_profiles(learners), DOCS / "images/profiles.png")


if __name__ == "__main__":
    main()
