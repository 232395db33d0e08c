"""Get a scenario from a name, a file, a dict or a `Scenario`."""

import json
import os
import re
import tomllib
import warnings
from collections.abc import Mapping
from functools import cache
from pathlib import Path
from typing import Any

from qenvs import limits
from qenvs.errors import InputError, LimitError, QueueWarning, unknown
from qenvs.model.arrivals import Poisson
from qenvs.model.scenario import Scenario
from qenvs.model.text import WINDOWS_CODE_PAGE, decode, detect_encoding

ScenarioLike = str | os.PathLike[str] | Mapping[str, Any] | Scenario

DEFAULT_SCENARIO = "fcfs-exp"
_CATALOG = Path(__file__).parent / "scenarios"


def scenario_names() -> list[str]:
    return sorted(path.stem for path in _CATALOG.glob("*.toml"))


def load_scenario(
    scenario: ScenarioLike | None = None, *, load: float | None = None, trace: Any = None
) -> Scenario:
    """Return the checked scenario, at another `load` or with the jobs of a `trace` if given.

    With a trace, the scenario gives only its servers and costs.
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
        return Scenario(**_tidy(given))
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
    try:
        table = {"name": path.stem} | _tidy(_parse(path))
        return Scenario(**_trace_beside(path, table))
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _parse(path: Path) -> dict[str, Any]:
    try:
        with path.open("rb") as file:
            data = file.read(limits.MAX_SCENARIO_BYTES + 1)
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(f"cannot be read ({reason}). Check the path.") from None
    if len(data) > limits.MAX_SCENARIO_BYTES:
        raise LimitError(f"is past the limit of {limits.MAX_SCENARIO_BYTES >> 20} MiB.")
    if detect_encoding(data) == WINDOWS_CODE_PAGE:
        message = f"{path} is not UTF-8 and was read as Windows-1252. Save it as UTF-8 to be sure."
        warnings.warn(message, QueueWarning, stacklevel=2)
    text = re.sub(r"\r\n?", "\n", decode(data))
    is_json = text.lstrip().startswith("{")
    try:
        return json.loads(text) if is_json else tomllib.loads(text)
    except RecursionError:
        raise _too_deep() from None
    except ValueError as error:
        raise InputError(
            f"is not valid {'JSON' if is_json else 'TOML'}: {error}. "
            "Text needs straight quotes, and so does a number with a decimal comma."
        ) from None


def _too_deep() -> LimitError:
    return LimitError(f"is nested deeper than the limit of {limits.MAX_NESTING} levels.")


def _tidy(value: Any, depth: int = 0) -> Any:
    """Forgive letter case, spaces and hyphens in keys."""
    if depth > limits.MAX_NESTING:
        raise _too_deep()
    if isinstance(value, list | tuple):
        return [_tidy(item, depth + 1) for item in value]
    if not isinstance(value, Mapping):
        return value
    table = {}
    for key, item in value.items():
        name = re.sub(r"[\s-]+", "_", str(key).strip().lower())
        if name in table:
            raise InputError(f"the key {name!r} is given twice. Remove one.")
        table[name] = _tidy(item, depth + 1)
    return table


def _trace_beside(path: Path, table: dict[str, Any]) -> dict[str, Any]:
    """A trace named in a file is found from that file's folder."""
    trace = table.get("trace")
    if isinstance(trace, str):
        trace = {"path": trace}
    if isinstance(trace, dict) and isinstance(trace.get("path"), str):
        return table | {"trace": trace | {"path": path.parent / trace["path"]}}
    return table
