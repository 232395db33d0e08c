"""The built-in algorithms as entries of the benchmark."""

import tempfile
from dataclasses import dataclass
from typing import Any

from qenvs.baselines import make_policy
from qenvs.baselines.experiments.bench.cells import BY_MODEL
from qenvs.baselines.runner.replication import steady_window
from qenvs.checks import one_of
from qenvs.engine.policy import Policy
from qenvs.model.loading import load_scenario
from qenvs.model.scenario import Scenario
from qenvs.tasks import Task, task_named
from qenvs.training.envs import require_train_extra, resolve_env
from qenvs.training.runs.recipe import ALGORITHMS, GradientRecipe, SB3Recipe, SearchRecipe
from qenvs.training.runs.settling import usual_recipe
from qenvs.training.trainer import train

#: A choice among checkpoints would take steps beyond the budget.
_NO_SELECTION = {"keep": "last", "checkpoints": 1}
_CURVE_JOBS = 1000


@dataclass(frozen=True)
class Algorithm:
    """A built-in algorithm with its default recipe, as a function that `benchmark` takes.

    Args:
        algo: ppo, a2c, dqn, masked-ppo, afterstate or search.
        shaping: whether the first four learn from a shaped reward, in the tasks that have one.

    Example:
        >>> learn = Algorithm("a2c", shaping=False)
        >>> found = benchmark(learn, seeds=1, tasks=["Estimates"], quick=True, workers=1)
    """

    algo: str
    shaping: bool = True

    def __post_init__(self) -> None:
        if one_of("algo", self.algo, ALGORITHMS) != "search":
            require_train_extra(alternative=" Or use --algo search, which needs none.")

    @property
    def uses_model(self) -> bool:
        """Whether it samples or simulates the scenario by itself."""
        return self.algo in BY_MODEL

    def __str__(self) -> str:
        return self.algo + "-shaped" * (self.shaping and not self.uses_model)

    def __call__(self, env_id: str, seed: int, steps: int) -> Policy:
        task = task_named(env_id)
        scenario, env = load_scenario(task.scenario), resolve_env(f"qenvs/{task.env}-v0")[0]
        recipe = _NO_SELECTION | self._within(task, scenario, env, steps)
        with tempfile.TemporaryDirectory(prefix="qenvs-") as out:
            options: dict[str, Any] = {"algo": self.algo, "env": env, "recipe": recipe}
            run = train(scenario, out=out, seed=seed, workers=1, progress=False, **options)
            return make_policy(run.policy, scenario)

    def _within(self, task: Task, scenario: Scenario, env: str, steps: int) -> dict[str, Any]:
        """Changes to the recipe. Training rounds its steps up, so they are rounded down here."""
        usual = usual_recipe(scenario, self.algo, {}, env)
        if isinstance(usual, SearchRecipe):
            jobs = steps * (scenario.job_rate * scenario.scaling_interval if env == "scale" else 1)
            stride = usual.population * steady_window(scenario, 0, usual.trial_jobs).jobs
            return {"steps": max(int(jobs // stride), 1) * stride}
        assert isinstance(usual, GradientRecipe)
        changes: dict[str, Any] = {"selection_jobs": _CURVE_JOBS}
        if isinstance(usual, SB3Recipe):
            changes |= {} if self.shaping else {"shaping": "none"}
            changes |= {} if env == "scale" else task.view
            if usual.imitate:
                changes["imitation_steps"] = min(usual.imitation_steps, steps // 5)
                steps -= changes["imitation_steps"]
        stride = usual.num_envs * usual.rollout
        return changes | {"steps": max(steps // stride, 1) * stride}
