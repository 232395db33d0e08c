"""`qenvs trace`."""

import json
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer
from rich.console import Console
from rich.table import Table
from rich.text import Text

from qenvs.cli.reading import Reading, with_reading
from qenvs.traces import read_trace


class Format(StrEnum):
    TABLE = "table"
    JSON = "json"


@with_reading
def trace(
    reading: Reading,
    file: Annotated[
        Path, typer.Argument(help="A job log: CSV, JSON, Parquet, SWF, sacct, PBS or W3C.")
    ],
    format: Annotated[Format, typer.Option(help="How to print the result.")] = Format.TABLE,
) -> None:
    """Show what is read from a job log, what is skipped, and why."""
    jobs = read_trace(file, **reading)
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
    if isinstance(value, bool):
        return Text("yes" if value else "no")
    if isinstance(value, float):
        return Text(f"{value:,.6g}")
    if isinstance(value, int):
        return Text(f"{value:,}")
    return Text("-" if value is None else str(value))
