"""How long a comparison runs: the checks on what was asked, and the defaults."""

from typing import Any, NamedTuple

from qenvs.checks import whole_number
from qenvs.errors import InputError
from qenvs.model.scenario import Scenario

_REPLICATIONS, _MOST_EPISODES = 10, 1000


class Lengths(NamedTuple):
    """As asked for; None, or no replications, leaves one to the default."""

    jobs: int | None = None
    replications: int = 0
    warmup: int | None = None


def checked_lengths(scenario: Scenario, jobs: Any, replications: Any, warmup: Any) -> Lengths:
    lengths = Lengths(
        None if jobs is None else whole_number("jobs", jobs, 1, 10**13),
        0 if replications is None else whole_number("replications", replications, 1, 10**6),
        None if warmup is None else whole_number("warmup", warmup, 0, 10**13),
    )
    if lengths.warmup and scenario.episode_jobs:
        raise InputError("This scenario runs from empty with every job counted. Leave out warmup.")
    return lengths


def with_defaults(lengths: Lengths, scenario: Scenario, usual_jobs: int) -> Lengths:
    """Ten runs of `usual_jobs`, or about as many jobs in all if the scenario has an end."""
    episode = scenario.episode_jobs
    fitting = min(_REPLICATIONS * usual_jobs // (episode or usual_jobs), _MOST_EPISODES)
    return lengths._replace(
        jobs=lengths.jobs or (None if episode else usual_jobs),
        replications=lengths.replications or max(fitting, _REPLICATIONS),
    )
