"""Get a scenario from a name, a file, a dict or a `Scenario`."""

import os
from collections.abc import Mapping
from functools import cache
from pathlib import Path
from typing import Any

from qenvs.checks import unknown
from qenvs.errors import InputError, about
from qenvs.model.arrivals import Poisson
from qenvs.model.documents import read_table, tidied
from qenvs.model.scenario import Scenario

ScenarioLike = str | os.PathLike[str] | Mapping[str, Any] | Scenario

DEFAULT_SCENARIO = "fcfs-exp"
_CATALOG = Path(__file__).parent / "scenarios"


def scenario_names() -> list[str]:
    """The names of the built-in scenarios."""
    return sorted(path.stem for path in _CATALOG.glob("*.toml"))


def load_scenario(
    scenario: ScenarioLike | None = None, *, load: float | None = None, trace: Any = None
) -> Scenario:
    """Return a checked scenario.

    Args:
        scenario: A name, the path of a TOML or JSON file, a dict or a `Scenario`; by default "fcfs-
            exp".
        load: Replaces the scenario's load.
        trace: A job log to take the jobs from. The scenario then gives only its servers and costs.

    Example:
        >>> load_scenario("fcfs-exp", load=0.9).job_rate
        1.8
    """
    found = _find(DEFAULT_SCENARIO if scenario is None else scenario)
    if trace is not None:
        own_jobs = dict.fromkeys(("size", "batch", "drain_after", "description"))
        return found.replace(trace=trace, load=load, arrivals=Poisson(), **own_jobs)
    return found if load is None else found.replace(load=load)


def _find(given: Any) -> Scenario:
    if isinstance(given, Scenario):
        return given
    if isinstance(given, Mapping):
        return Scenario(**tidied(given))
    if not isinstance(given, str | os.PathLike):
        raise InputError(f"scenario must be a name, a path, a dict or a Scenario, not {given!r}.")
    if given in scenario_names():
        return _named(given)
    path = Path(given)
    if path.suffix or len(path.parts) > 1 or os.path.isfile(path):
        return _read(path)
    raise InputError(unknown("scenario", given, scenario_names()) + " Or give a TOML file.")


@cache
def _named(name: str) -> Scenario:
    return _read(_CATALOG / f"{name}.toml")


def _read(path: Path) -> Scenario:
    with about(path):
        table = {"name": path.stem} | tidied(read_table(path))
        return Scenario(**_trace_beside(path, table))


def _trace_beside(path: Path, table: dict[str, Any]) -> dict[str, Any]:
    """A trace named in a file is found from that file's folder."""
    trace = table.get("trace")
    if isinstance(trace, str):
        trace = {"path": trace}
    if isinstance(trace, dict) and isinstance(trace.get("path"), str):
        return table | {"trace": trace | {"path": path.parent / trace["path"]}}
    return table
