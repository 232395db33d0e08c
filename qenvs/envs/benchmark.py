"""The envs' part in the benchmark: a task's fixed settings, and a tally of what a learner used."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from qenvs.envs.core import Core
from qenvs.errors import InputError
from qenvs.tasks import task_named

#: These change neither the jobs, nor the costs, nor what can be known.
_FREE = (
    *("shaping", "shaping_form", "gamma", "reward_scale"),
    *("sort_servers", "action_form", "threads", "task"),
)
_tallies: list[list[Core]] = []


def with_task_settings(settings: dict[str, Any]) -> dict[str, Any]:
    """A task's id is registered with `benchmark`, which stands for all its settings."""
    if "benchmark" not in settings:
        return settings
    given = {name: value for name, value in settings.items() if value is not None}
    task = task_named(given.pop("benchmark"))
    if changed := [name for name in given if name not in _FREE]:
        raise InputError(
            f"{task} is a frozen task, and takes no {changed[0]}. To vary it, make "
            f"qenvs/{task.env}-v0 with scenario={task.scenario!r}."
        )
    return given | {"scenario": task.scenario} | task.view


def note_made(core: Core) -> None:
    for tally in _tallies:
        tally.append(core)


@contextmanager
def envs_made() -> Iterator[list[Core]]:
    """Those that any thread of this process makes meanwhile."""
    _tallies.append([])
    try:
        yield _tallies[-1]
    finally:
        _tallies.pop()
