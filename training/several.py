"""Training several seeds side by side, each in a folder of its own, and keeping the best."""

import re
import sys
from collections.abc import Iterator
from concurrent.futures import BrokenExecutor, as_completed
from dataclasses import replace
from pathlib import Path

from qenvs.baselines.agents.saved import Card, read_card, read_weights
from qenvs.baselines.policies.catalog import REGISTERED, with_entries
from qenvs.baselines.policies.entry import Entry
from qenvs.errors import InputError, LimitError
from qenvs.io.files import write_atomically
from qenvs.io.processes import holding_ctrl_c, process_pool
from qenvs.model.seeds import checked_seed
from qenvs.training.launch import check_same_run, earlier_run, launch
from qenvs.training.runs.checkpoint import Checkpoint
from qenvs.training.runs.folder import PICTURE, RunFolder, claimed, holds_run, read_run
from qenvs.training.runs.plan import Plan
from qenvs.training.runs.run import Run
from qenvs.training.runs.selection import best_agent

MOST_SEEDS = 1000


def _folder(out: Path, seed: int) -> Path:
    return out / f"seed-{seed}"


def begun_seeds(out: Path) -> list[int]:
    names = (
        re.fullmatch("seed-([0-9]+)", own.name) for own in out.glob("seed-*") if holds_run(own)
    )
    return sorted(int(name[1]) for name in names if name)


def earlier_seed(out: Path, resume: bool, overwrite: bool) -> Card | None:
    """The first seed's card, if resuming. Refuses a run in `out` that the best would replace."""
    card, last = earlier_run(out, resume, overwrite)
    if card and not _is_copy(out, card, last):
        raise InputError(
            f"{out} holds a run that --seeds would replace. Resume it without --seeds, or give "
            "another --out."
        )
    begun = begun_seeds(out)
    return earlier_run(_folder(out, begun[0]), resume, overwrite)[0] if begun else None


def _is_copy(out: Path, card: Card, last: Checkpoint | None) -> bool:
    source = _folder(out, card.seed)
    original = read_run(source)[1] if holds_run(source) else None
    if not (last and original):
        return False
    return last.curve[-1][:2] in [point[:2] for point in original.curve]


def train_seeds(
    plan: Plan, count: int, folder: RunFolder, resume: bool, overwrite: bool, progress: bool
) -> Run:
    processes = min(plan.workers, count)
    shared = replace(plan, workers=plan.workers // processes)
    plans = [shared.with_seed(checked_seed(plan.card.seed + at)) for at in range(count)]
    tasks = [(own, _folder(folder.path, own.card.seed), resume, overwrite) for own in plans]
    for task in tasks:  # so that no seed trains before another is refused
        with claimed(task[1]):
            _last_checkpoint(*task)
    finished = {}
    for run in _in_processes(tasks, processes) if processes > 1 else (_one(*own) for own in tasks):
        finished[run.folder] = run
        if progress:
            print(f"Trained {run.folder}: {len(finished)} of {count}.", file=sys.stderr)
    runs = tuple(replace(finished[task[1]], _scenario=plan.scenario) for task in tasks)
    best = runs[best_agent(plan, [read_weights(own.folder, read_card(own.folder)) for own in runs])]
    _adopt(best, folder)
    return replace(best, folder=folder.path, seeds=runs)


def _last_checkpoint(plan: Plan, path: Path, resume: bool, overwrite: bool) -> Checkpoint | None:
    earlier, last = earlier_run(path, resume, overwrite)
    if earlier:
        check_same_run(plan, earlier, last, path)
    return last


def _one(plan: Plan, path: Path, resume: bool, overwrite: bool) -> Run:
    with claimed(path) as folder:
        run = launch(plan, folder, _last_checkpoint(plan, path, resume, overwrite), False)
    return replace(run, _scenario=None)


def _in_worker(registered: dict[str, Entry], task: tuple[Plan, Path, bool, bool]) -> Run:
    with with_entries(registered):
        return _one(*task)


def _in_processes(tasks: list[tuple[Plan, Path, bool, bool]], processes: int) -> Iterator[Run]:
    pool = process_pool(processes)
    try:
        with holding_ctrl_c():
            futures = [pool.submit(_in_worker, REGISTERED, task) for task in tasks]
        for future in as_completed(futures):
            yield future.result()
    except BrokenExecutor:
        raise LimitError(
            "A seed's process died, perhaps for lack of memory. The checkpoints are kept: go on "
            "with --resume and fewer --workers."
        ) from None
    finally:
        pool.shutdown(kill_workers=True)


def _adopt(best: Run, folder: RunFolder) -> None:
    card, checkpoint = read_run(best.folder)
    assert checkpoint is not None
    (folder.replace if holds_run(folder.path) else folder.begin)(card, checkpoint)
    write_atomically(folder.path / PICTURE, (best.folder / PICTURE).read_bytes())
