"""`qenvs trace`, and the reader's options for every command that takes a trace."""

import json
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer
from rich.console import Console
from rich.table import Table
from rich.text import Text

from qenvs.errors import InputError
from qenvs.model.traces import TraceFile, read_trace


def _option(metavar: str, text: str) -> Any:
    return typer.Option(metavar=metavar, help=text, rich_help_panel="Reading the trace")


ArrivalColumn = Annotated[
    str | None, _option("NAME", "The column of arrival times: its name, or its position from 1.")
]
SizeColumn = Annotated[
    str | None, _option("NAME", "The column of job sizes: its name, or its position from 1.")
]
ArrivalUnit = Annotated[
    str | None, _option("UNIT", "The unit of the arrival times: ns, us, ms, s, min, h or d.")
]
SizeUnit = Annotated[str | None, _option("UNIT", "The unit of the sizes, likewise.")]
DateOrder = Annotated[str | None, _option("dmy|mdy|ymd", "How to read a date like 01/02/2024.")]
Decimal = Annotated[str | None, _option("point|comma", "The decimal mark in a number like 1,234.")]
Timezone = Annotated[
    str | None, _option("ZONE", "The zone of times that carry none, such as Europe/Helsinki.")
]
Encoding = Annotated[str | None, _option("NAME", "The text encoding, such as cp1251.")]


def _reader_options(context: typer.Context) -> dict[str, Any]:
    """The values that a command was given for the options above."""
    return {name: context.params[name] for name in TraceFile.model_fields if name != "path"}


def trace_given(context: typer.Context, path: Path | None) -> dict[str, Any] | None:
    """The `trace=` argument for a command's --trace and those options."""
    options = _reader_options(context)
    if path is None and any(options.values()):
        raise InputError("The options for reading a job log need one. Add --trace FILE.")
    return None if path is None else {"path": path, **options}


class Format(StrEnum):
    TABLE = "table"
    JSON = "json"


def trace(
    context: typer.Context,
    file: Annotated[Path, typer.Argument(help="A CSV, SWF or sacct log, plain or gzipped.")],
    format: Annotated[Format, typer.Option(help="How to print the result.")] = Format.TABLE,
    arrival_column: ArrivalColumn = None,
    size_column: SizeColumn = None,
    arrival_unit: ArrivalUnit = None,
    size_unit: SizeUnit = None,
    date_order: DateOrder = None,
    decimal: Decimal = None,
    timezone: Timezone = None,
    encoding: Encoding = None,
) -> None:
    """Show what is read from a job log, what is skipped, and why."""
    jobs = read_trace(file, **_reader_options(context))
    for note in jobs.notes:
        typer.echo(note, err=True)
    if format is Format.JSON:
        typer.echo(json.dumps(jobs.summary(), indent=2))
    else:
        Console().print(_table(jobs.summary()))


def _table(summary: dict[str, Any]) -> Table:
    table = Table(show_header=False, box=None, pad_edge=False)
    for key, value in summary.items():
        if isinstance(value, dict):
            for reason, rows in value.items():
                table.add_row(f"  {reason}", _cell(rows))
        else:
            table.add_row(key.replace("_", " ").replace("scv", "SCV"), _cell(value))
    return table


def _cell(value: object) -> Text:
    """Column names come from the user's file, so they must not be read as markup."""
    if isinstance(value, float):
        return Text(f"{value:,.6g}")
    if isinstance(value, int):
        return Text(f"{value:,}")
    return Text("-" if value is None else str(value))
