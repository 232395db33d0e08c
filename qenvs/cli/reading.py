"""The trace reader's flags, for every command that takes a job log."""

import functools
import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import typer

from qenvs.errors import InputError

Reading = dict[str, str | None]
#: Each option of `TraceFile`, with its placeholder and its help.
_FLAGS = {
    "arrival_column": ("NAME", "The column of arrival times: its name, or its position from 1."),
    "size_column": ("NAME", "The column of job sizes: its name, or its position from 1."),
    "start_column": ("NAME", "The column of start times. A size is then the end less the start."),
    "end_column": (
        "NAME",
        "The column of end times. With sizes, an arrival is the end less the size.",
    ),
    "estimate_column": ("NAME", "The column of estimates, which are seen in place of the sizes."),
    "since": ("TIME", "Keep the jobs that arrive at this time or later, written as in the log."),
    "until": ("TIME", "Keep the jobs that arrive at this time or earlier."),
    "arrival_unit": (
        "UNIT",
        "The unit of arrival, start and end times: ns, us, ms, s, min, h or d.",
    ),
    "size_unit": ("UNIT", "The unit of the sizes, likewise."),
    "date_order": ("dmy|mdy|ymd", "How to read a date like 01/02/2024."),
    "decimal": ("point|comma", "The decimal mark in a number like 1,234."),
    "timezone": ("ZONE", "The zone of times that carry none, such as Europe/Helsinki."),
    "encoding": ("NAME", "The text encoding, such as cp1251."),
}


def with_reading(command: Callable[..., None]) -> Callable[..., None]:
    """Add the flags to a command, whose first parameter then gets their values as a `Reading`."""

    @functools.wraps(command)
    def run(**given: Any) -> None:
        command({name: given.pop(name) for name in _FLAGS}, **given)

    _, *own = inspect.signature(command).parameters.values()
    parameters = [*own, *(_parameter(name, *texts) for name, texts in _FLAGS.items())]
    run.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    vars(run)["__signature__"] = inspect.Signature(parameters)
    return run


def _parameter(name: str, metavar: str, text: str) -> inspect.Parameter:
    flag = Annotated[str | None, typer.Option(metavar=metavar, help=text)]
    return inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=flag)


def trace_given(path: Path | None, reading: Reading) -> dict[str, Any] | None:
    """The `trace=` argument for a command's --trace and those flags."""
    if path is None and any(reading.values()):
        raise InputError("The options for reading a job log need one. Add --trace FILE.")
    return None if path is None else {"path": path, **reading}
