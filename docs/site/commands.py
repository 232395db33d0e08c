"""A section for each command, with what its `--help` says."""

import inspect
import re
from collections.abc import Iterator
from typing import Any

import typer

from qenvs.cli import app


def sections() -> str:
    found = _commands("qenvs", typer.main.get_command(app))
    return "".join(f"\n{_section(name, command)}\n" for name, command in found)


def _commands(name: str, command: Any) -> Iterator[tuple[str, Any]]:
    if command.params or not hasattr(command, "commands"):
        yield name, command
    for inner, own in getattr(command, "commands", {}).items():
        yield from _commands(f"{name} {inner}", own)


def _section(name: str, command: Any) -> str:
    context = typer.Context(command)
    usage = " ".join([name, *command.collect_usage_pieces(context)])
    in_order = sorted(command.params, key=lambda each: each.param_type_name != "argument")
    rows = [_row(*record) for each in in_order if (record := each.get_help_record(context))]
    table = ["| Argument | Meaning | Default |", "|---|---|---|", *rows] if rows else []
    about = inspect.cleandoc(command.help)
    return "\n".join([f"## {name}\n", about, f"\n```text\n{usage}\n```\n", *table])


def _row(written: str, help_text: str) -> str:
    meaning, _, note = help_text.partition("  [")
    default = re.sub(r"^default: \(?(.*?)\)?$", r"\1", note.removesuffix("]"))
    cells = [" ".join(cell.split()).replace("|", r"\|") for cell in (meaning, default)]
    return f"| `{written}` | {' | '.join(cells)} |"
