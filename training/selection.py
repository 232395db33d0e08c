"""Trying an agent during training, on seeds that neither training nor `compare` uses."""

import contextlib
import math

from qenvs.baselines import Estimate, make_policy
from qenvs.baselines.replication import replicate
from qenvs.baselines.trials import trial_runs
from qenvs.errors import LimitError, NotApplicableError
from qenvs.model.seeds import SELECTION, seeds_for
from qenvs.rules.policy import Policy
from qenvs.training.planning import Plan

_REPLICATIONS = 4


def selection_cost(plan: Plan, policy: Policy) -> tuple[float, float]:
    """The true cost per job and the half-width of its interval, on the same jobs each time."""
    scenario = policy.system_for(plan.scenario)
    window, count = trial_runs(scenario, plan.recipe.selection_jobs, _REPLICATIONS)
    try:
        outcomes = replicate(scenario, policy, window, seeds_for(plan.card.seed, count, SELECTION))
    except LimitError:
        return math.inf, math.nan
    cost = Estimate.of([outcome.cost / window.jobs for outcome in outcomes])
    return (
        math.inf if cost.mean is None else cost.mean,
        math.nan if cost.ci95 is None else cost.ci95,
    )


def baseline_costs(plan: Plan) -> dict[str, float]:
    """Of the policies that the learning curve shows, on those same jobs."""
    names = ["lwl", "myopic", "fpi", "lookahead"] if plan.scenario.num_servers > 1 else []
    if plan.card.view.task == "switch":
        names = [f"{plan.recipe.dispatch}+{rule}" for rule in ("never", "instant")]
    elif plan.card.view.task == "both":
        names = [*names, "lwl+never", "lwl+instant"]
    costs = {}
    for name in names or ["lwl"]:
        with contextlib.suppress(NotApplicableError):
            policy = make_policy(name, plan.scenario)
            costs[policy.name] = selection_cost(plan, policy)[0]
    return costs
