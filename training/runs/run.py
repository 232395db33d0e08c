"""A finished run, and how its agent stands against the baselines."""

from dataclasses import dataclass, field
from pathlib import Path

from qenvs.baselines import Comparison, compare, make_policy
from qenvs.baselines.agents.saved import read_card
from qenvs.baselines.policies.saved_agents import agent_name
from qenvs.errors import NotApplicableError
from qenvs.io.progress import showing_progress
from qenvs.model.loading import load_scenario
from qenvs.model.scenario import Scenario
from qenvs.training.runs.checkpoint import Point
from qenvs.training.runs.rivals import built_rivals

#: A replication of `rank` has this many jobs; fewer past ten servers, or for a slow policy.
_JOBS, _LEAST_JOBS = 100_000, 1000


@dataclass(frozen=True)
class Run:
    """A finished run, as `train` returns it.

    Its costs are on the selection seeds, on which the agent was chosen. `rank` and
    `compare` give unbiased ones.

    Args:
        folder: where the agent, its checkpoint and its curve are saved.
        curve: every checkpoint in order, from step 0. Each has its `steps`, the `cpu_seconds`
            used so far, the `cost` per job, and `ci95`, the half-width of that cost's interval.
        kept: the checkpoint whose weights are the agent.
        baselines: the cost per job of some rules on the jobs of the curve, by the rule's name.
        seeds: if several were trained, each one's run. This run is then a copy of the best.

    Example:
        >>> run = train("fcfs-exp", out="runs/ppo", steps=30_000)
        >>> print(run.kept.steps, run.kept.cost, run.baselines["lwl"])
        >>> print(run.rank())
    """

    folder: Path
    curve: list[Point]
    kept: Point
    baselines: dict[str, float]
    seeds: tuple["Run", ...] = ()
    #: Spares `rank` from reading a log again.
    _scenario: Scenario | None = field(default=None, repr=False, compare=False)

    @property
    def policy(self) -> str:
        """The agent's name, for `compare` and `make_policy`."""
        is_bare = len(self.folder.parts) == 1  # it might be a shipped agent's name too
        return agent_name(f"./{self.folder}" if is_bare else self.folder)

    def rank(self, progress: bool = True) -> Comparison:
        """Compare the agent, or every seed's, with the usual baselines on jobs that it never met.

        The baselines are those that decide no more than the agent may. A log must have been split.

        Args:
            progress: whether to show progress bars and notices.
        """
        card = read_card(self.folder)
        scenario = (self._scenario or load_scenario(card.scenario)).held_out
        if not scenario.can_be_tuned_on:
            raise NotApplicableError(
                "The agent has trained on the whole log, so no jobs are left to judge it on. "
                "Train with --split 0.5 (split=0.5), or compare it on another log."
            )
        with showing_progress(progress):
            policies = built_rivals(scenario, card.view.task, card.recipe["dispatch"])
            policies |= {
                run.policy: make_policy(run.policy, scenario) for run in self.seeds or [self]
            }
        affordable = min(policy.affordable_jobs for policy in policies.values())
        jobs = min(_JOBS, max(10 * _JOBS // scenario.num_servers, _LEAST_JOBS), affordable)
        length = None if scenario.episode_jobs or scenario.is_overloaded else jobs
        return compare(scenario, policies, jobs=length, references=[], progress=progress)
