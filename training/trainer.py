"""`train`: from a scenario to a folder that holds an agent, started afresh or resumed."""

import sys
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from qenvs.baselines.agents.saved import CARD, Card
from qenvs.baselines.policies.saved_agents import agent_name
from qenvs.errors import InputError
from qenvs.io.files import PathLike
from qenvs.io.text import wrapped
from qenvs.model.loading import ScenarioLike, scenario_and_notes
from qenvs.model.seeds import checked_seed
from qenvs.training.envs import require_train_extra, resolve_env
from qenvs.training.runs.checkpoint import Checkpoint, Point
from qenvs.training.runs.folder import claimed, holds_run, read_run
from qenvs.training.runs.plan import Plan, make_plan
from qenvs.training.runs.recipe import RecipeLike, SB3Recipe, read_changes


@dataclass(frozen=True)
class Run:
    """A finished run, as `train` returns it.

    Its costs are on the selection seeds, on which the agent was chosen. `compare` gives
    unbiased ones.

    Args:
        folder: where the agent, its checkpoint and its curve are saved.
        curve: every checkpoint in order, from step 0. Each has its `steps`, the `cpu_seconds`
            used so far, the `cost` per job, and `ci95`, the half-width of that cost's interval.
        kept: the checkpoint whose weights are the agent.
        baselines: the cost per job of some rules on the jobs of the curve, by the rule's name.

    Example:
        >>> run = train("fcfs-exp", out="runs/ppo", steps=30_000)
        >>> print(run.kept.steps, run.kept.cost, run.baselines["lwl"])
        >>> print(compare("fcfs-exp", [run.policy, "lwl"]))
    """

    folder: Path
    curve: list[Point]
    kept: Point
    baselines: dict[str, float]

    @property
    def policy(self) -> str:
        """The agent's name, for `compare` and `make_policy`."""
        is_bare = len(self.folder.parts) == 1  # it might be a shipped agent's name too
        return agent_name(f"./{self.folder}" if is_bare else self.folder)


def train(
    scenario: ScenarioLike | None = None,
    *,
    out: PathLike,
    algo: str | None = None,
    env: str | None = None,
    steps: int | None = None,
    seed: int | None = None,
    load: float | None = None,
    trace: Any = None,
    servers: int | None = None,
    split: float | None = None,
    window: int | None = None,
    recipe: RecipeLike | None = None,
    resume: bool = False,
    overwrite: bool = False,
    progress: bool = True,
) -> Run:
    """Train an agent, and save it in the folder `out`.

    Args:
        scenario: a name, a TOML or JSON file, a dict or a `Scenario`. By default it is the
            env's own.
        out: the run's folder, made if need be. It is refused while another run is using it, and
            if a file that `train` did not write has the name of one that it writes.
        algo: ppo (the default), a2c, dqn, masked-ppo or afterstate.
        env: what the agent decides: dispatch (the default), switch or both; or an env's id.
        steps: how many jobs to train on; by default, the recipe's.
        seed: fixes every random number; 0 by default.
        load: replaces the scenario's load.
        trace: a job log or a `Trace`, whose jobs replace the scenario's arrivals and sizes.
        servers: this many servers of the scenario's one kind.
        split: learn and choose the agent on this first share of the log's jobs, so that `compare`
            with the same split scores it on jobs that it never met.
        window: each episode is this many consecutive jobs of the log, from a random start.
            Without it every episode starts at the first job.
        recipe: changes to the algorithm's recipe, as a dict or a TOML file.
        resume: go on from the last checkpoint in `out`, if there is one. What is left out is
            taken from that run, and only `steps` may differ from it.
        overwrite: replace the run in `out`. That run stays as it is until the new one keeps
            a checkpoint later than step 0, or finishes.
        progress: show a bar and each checkpoint's cost on standard error.

    Returns:
        The finished run. Its `policy` names the agent for `compare` and `make_policy`.

    Example:
        >>> run = train("fcfs-exp", out="runs/ppo", steps=30_000, recipe={"gamma": 0.9})
        >>> longer = train(out="runs/ppo", steps=60_000, resume=True)
        >>> print(compare("fcfs-exp", [longer.policy, "lwl"]))
    """
    require_train_extra()
    path, changes = Path(out).expanduser(), read_changes(recipe)
    changes |= {key: own for key, own in (("steps", steps), ("window", window)) if own is not None}
    options = {"load": load, "trace": trace, "servers": servers, "split": split}
    with claimed(path) as folder:
        earlier, checkpoint = _earlier_run(path, resume, overwrite)
        if resume and not earlier and scenario is None and algo is None:
            raise InputError(
                f"{path} holds no run to resume. Check the path, or leave out --resume."
            )
        plan, notes = _plan(earlier, scenario, algo, env, seed, changes, **options)
        if earlier:
            _check_same_run(plan, earlier, checkpoint.curve[-1].steps if checkpoint else 0, path)
        for note in notes + _log_notes(plan) if progress else ():
            print(wrapped(note), file=sys.stderr)

        from qenvs.training.runs.loop import run_plan

        return Run(path, *run_plan(plan, _learner_for(plan), folder, checkpoint, progress))


def _plan(
    earlier: Card | None,
    scenario: ScenarioLike | None,
    algo: str | None,
    env: str | None,
    seed: int | None,
    changes: dict[str, Any],
    **scenario_options: Any,
) -> tuple[Plan, list[str]]:
    """What is left out is taken from the earlier run, if there is one."""
    if earlier:
        scenario = earlier.scenario if scenario is None else scenario
        algo, env = algo or earlier.algo, env or earlier.view.task
        seed = earlier.seed if seed is None else seed
        changes = earlier.recipe | changes
        if scenario_options["split"] is None:  # which naming the log again would drop
            scenario_options["split"] = earlier.scenario.get("split")
    task, registered = resolve_env(env or "dispatch")
    own_scenario = registered.pop("scenario", None)
    if registered:
        raise InputError(
            f"{env} has settings of its own ({', '.join(registered)}), but training takes them "
            f"from the recipe. Use --env {task} and --set, or make_vec_env with plain SB3."
        )
    given = own_scenario if scenario is None else scenario
    chosen, notes = scenario_and_notes(given, **scenario_options)
    return make_plan(chosen, task, algo or "ppo", changes, checked_seed(seed or 0)), notes


def _log_notes(plan: Plan) -> list[str]:
    scenario, recipe, notes = plan.scenario, plan.recipe, []
    if scenario.trace is None:
        return []
    if scenario.split is None:
        notes.append("The agent trains on the whole log. Add --split 0.5 to keep jobs to judge by.")
    if not isinstance(recipe, SB3Recipe):
        return notes
    reached, jobs = -(-recipe.steps // recipe.num_envs), len(scenario.played)
    if reached < jobs and not recipe.window:
        notes.append(
            f"Each of the {recipe.num_envs:,} envs replays only about the first {reached:,} of "
            f"{jobs:,} jobs. Add --window {min(jobs // 2, 1000)} to train on all of them."
        )
    return notes


def _learner_for(plan: Plan) -> Any:
    if plan.card.algo == "search":
        from qenvs.training.search.learner import SearchLearner

        return SearchLearner
    if plan.card.algo == "afterstate":
        from qenvs.training.afterstate.learner import AfterstateLearner

        return AfterstateLearner
    from qenvs.training.sb3.learner import SB3Learner

    return SB3Learner


def _earlier_run(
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


def _check_same_run(plan: Plan, earlier: Card, done: int, folder: Path) -> None:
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
    if plan.recipe.steps < done and plan.recipe.steps != earlier.recipe["steps"]:
        raise InputError(f"The run in {folder} has already taken {done:,} steps. Give more.")
