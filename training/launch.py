"""Carrying out one plan in its folder, afresh or from its last checkpoint."""

from pathlib import Path
from typing import Any

from qenvs.baselines.agents.saved import CARD, Card
from qenvs.errors import InputError
from qenvs.training.runs.checkpoint import Checkpoint
from qenvs.training.runs.folder import RunFolder, holds_run, read_run
from qenvs.training.runs.loop import run_plan
from qenvs.training.runs.plan import Plan
from qenvs.training.runs.run import Run


def launch(plan: Plan, folder: RunFolder, last: Checkpoint | None, progress: bool) -> Run:
    found = run_plan(plan, learner_for(plan), folder, last, progress)
    return Run(folder.path, *found, _scenario=plan.scenario)


def learner_for(plan: Plan) -> Any:
    if plan.card.algo == "search":
        from qenvs.training.search.learner import SearchLearner

        return SearchLearner
    if plan.card.algo == "afterstate":
        from qenvs.training.afterstate.learner import AfterstateLearner

        return AfterstateLearner
    from qenvs.training.sb3.learner import SB3Learner

    return SB3Learner


def earlier_run(
    folder: Path, resume: bool, overwrite: bool
) -> tuple[Card | None, Checkpoint | None]:
    if resume and overwrite:
        raise InputError("--resume keeps a run and --overwrite replaces it. Give only one.")
    if overwrite or not holds_run(folder):
        return None, None
    if not resume:
        raise InputError(
            f"{folder} already holds a run. Add --resume to go on with it or --overwrite to "
            "replace it, or give another --out."
        )
    return read_run(folder)


def check_same_run(plan: Plan, earlier: Card, last: Checkpoint | None, folder: Path) -> None:
    def identity(card: Card) -> dict[str, Any]:
        fixed = {"scenario": card.homes, "load": card.load, "algo": card.algo, "seed": card.seed}
        return fixed | {"env": card.view.task} | card.recipe | {"steps": None}

    before, now = identity(earlier), identity(plan.card)
    for key in before | now:
        if before.get(key) != now.get(key):
            raise InputError(
                f"The run in {folder} has another {key}; see its {CARD}. Leave that out to resume "
                "it, or give another --out."
            )
    done = last.curve[-1].steps if last else 0
    if plan.recipe.steps < done and plan.recipe.steps != earlier.recipe["steps"]:
        raise InputError(f"The run in {folder} has already taken {done:,} steps. Give more.")
