"""`qenvs trace`."""

import inspect
import json

import typer
from typer.testing import CliRunner

from qenvs.cli.trace import trace
from qenvs.errors import InputError
from qenvs.traces import TraceFile


def run(*arguments):
    app = typer.Typer()
    app.command()(trace)
    return CliRunner().invoke(app, list(map(str, arguments)))


def test_json_goes_to_stdout_and_notes_to_stderr(save):
    path = save("arrival;size\n0;1,500\n1;0\n4;2,500\n")
    result = run(path, "--format", "json", "--decimal", "comma")
    expected = {"jobs": 2, "skipped": 1, "mean_size": 2, "mean_gap": 4}
    assert json.loads(result.stdout).items() >= expected.items()
    assert result.stderr == "Skipped 1 row: size of zero (1).\n"


def test_the_table_shows_names_as_plain_text(save):
    result = run(save("arrival,[/bold]\x1bx\n0,1500\n1,0\n"), "--size-column", "2")
    rows = [" ".join(line.split()) for line in result.stdout.splitlines()]
    assert {"size column [/bold]x", "mean size 1,500", "size of zero 1", "mean gap -"} <= set(rows)


def test_bad_input_is_left_to_the_caller(save):
    assert isinstance(run(save("")).exception, InputError)


def test_every_option_of_the_reader_has_a_flag():
    flags = set(inspect.signature(trace).parameters) - {"file", "format", "report"}
    assert flags == set(TraceFile.model_fields) - {"path"}
