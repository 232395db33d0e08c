"""The training loop: train, try the agent, write a checkpoint, and again."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import closing
from pathlib import Path

from torch.utils.tensorboard import SummaryWriter

from qenvs.baselines import Estimate
from qenvs.baselines.agents.fit import policy_of
from qenvs.errors import InputError
from qenvs.io.progress import progress_bar, showing_progress
from qenvs.training.runs import folder as files
from qenvs.training.runs.curve import draw_curve
from qenvs.training.runs.folder import Checkpoint, Point
from qenvs.training.runs.learner import Learner, one_thread
from qenvs.training.runs.plan import Plan
from qenvs.training.runs.selection import baseline_costs, selection_cost

#: From a plan and the number of checkpoints so far.
MakeLearner = Callable[[Plan, int], Learner]


def run_plan(
    plan: Plan, kind: MakeLearner, folder: Path, last: Checkpoint | None, progress: bool
) -> tuple[list[Point], Point, dict[str, float]]:
    """The curve, the point that is kept, and the baselines' costs."""
    # The clock goes on from where the run stopped.
    started = time.process_time() - (last.curve[-1].cpu_seconds if last else 0.0)
    with one_thread(), showing_progress(progress):
        # Whatever may refuse the plan comes before an earlier run is touched.
        learner = _learner(plan, kind, folder, last)
        if last is None:
            last = _checkpoint(learner, None, started)
            files.clear(folder)
        files.write_card(folder, plan.card)
        files.write_checkpoint(folder, last)
        with closing(SummaryWriter(str(folder / files.LOGS))) as log:
            _log(log, last.curve[-1], {}, progress)
            for _ in _stretches(learner, progress):
                last = _checkpoint(learner, last, started)
                files.write_checkpoint(folder, last)
                _log(log, last.curve[-1], learner.figures, progress)
        baselines = baseline_costs(plan)
    draw_curve(plan.card.summary, last.curve, baselines, folder / files.PICTURE)
    return last.curve, _kept(plan, last.curve), baselines


def _learner(plan: Plan, kind: MakeLearner, folder: Path, last: Checkpoint | None) -> Learner:
    learner = kind(plan, len(last.curve) if last else 0)
    try:
        if last:
            learner.restore(last.learner, last.curve[-1].steps)
    except (KeyError, RuntimeError, ValueError):
        raise InputError(
            f"{folder / files.CHECKPOINT} belongs to another run. Use --overwrite to start again."
        ) from None
    return learner


def _stretches(learner: Learner, progress: bool) -> Iterator[None]:
    """Train up to each checkpoint in turn."""
    total, count = learner.plan.recipe.steps, learner.plan.recipe.checkpoints
    with progress_bar("Training", total, progress) as tick:
        tick(learner.steps)
        while learner.steps < total:
            next_mark = learner.steps * count // total + 1
            learner.advance(-(-next_mark * total // count), tick)
            yield


def _kept(plan: Plan, curve: list[Point]) -> Point:
    if plan.recipe.keep == "last":
        return curve[-1]
    return min(reversed(curve), key=lambda point: point.cost)


def _checkpoint(learner: Learner, last: Checkpoint | None, started: float) -> Checkpoint:
    plan, weights = learner.plan, learner.weights()
    cost, ci95 = selection_cost(plan, policy_of("agent", plan.card, weights, plan.scenario))
    point = Point(learner.steps, time.process_time() - started, cost, ci95)
    curve = [*(last.curve if last else []), point]
    kept = last.kept if last and _kept(plan, curve) is not point else weights
    return Checkpoint(curve, kept, learner.state())


def _log(log: SummaryWriter, point: Point, figures: dict[str, float], progress: bool) -> None:
    for name, value in {"selection/cost_per_job": point.cost, **figures}.items():
        log.add_scalar(name, value, point.steps)
    log.flush()
    if progress:
        cost = Estimate(point.cost, point.ci95 if point.ci95 > 0 else None)
        print(f"{point.steps:>12,} steps: cost per job {cost}", file=sys.stderr)
