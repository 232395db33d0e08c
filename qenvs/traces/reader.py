"""Read a trace file from end to end: lines, layout, rows, values, jobs."""

from collections import Counter
from collections.abc import Iterator
from itertools import chain, islice

import numpy as np

from qenvs.errors import InputError
from qenvs.io.encodings import WINDOWS_CODE_PAGE
from qenvs.traces import sacct, swf
from qenvs.traces.cells import Column
from qenvs.traces.choice import choose_columns
from qenvs.traces.jobs import JobReader
from qenvs.traces.layout import HEAD_LINES, Layout, find_layout
from qenvs.traces.lines import open_lines
from qenvs.traces.options import Options
from qenvs.traces.rows import Screen, collect_columns, job_rows
from qenvs.traces.trace import Origin, Trace


def read_jobs(file: Options) -> Trace:
    skipped: Counter[str] = Counter()
    with open_lines(file.path, file.encoding) as (lines, encoding):
        head = list(islice(lines, HEAD_LINES))
        layout = find_layout(head, file)
        notes = _notes_on_header(layout, guessed=encoding == WINDOWS_CODE_PAGE != file.encoding)
        data = chain(head[layout.first_line :], lines)
        arrival, *size = _read_columns(data, layout, file, skipped, notes)
    # An overflow gives an infinity, which is then refused with its place.
    with np.errstate(over="ignore", invalid="ignore"):
        arrivals, sizes = JobReader(file, layout, skipped, notes).read(arrival, size)
    size_name = " - ".join(column.name for column in reversed(size))
    if not len(sizes):
        raise InputError(
            f"No row has both an arrival in {arrival.name!r} and a positive size in {size_name!r}. "
            f"{_note_on_skipped(skipped) if skipped else 'There is only a header.'} "
            "Check the file, or choose other columns with --arrival-column and --size-column."
        )
    if skipped:
        notes.insert(0, _note_on_skipped(skipped))
    reasons = tuple(skipped.most_common())
    origin = Origin(file, layout.format, arrival.name, size_name, reasons, tuple(notes))
    return Trace(arrivals, sizes, origin=origin)


def _read_columns(
    lines: Iterator[str], layout: Layout, file: Options, skipped: Counter[str], notes: list[str]
) -> list[Column]:
    choice = choose_columns(layout, file)
    accounting = sacct.Accounting(layout.names)
    screens: dict[str, Screen] = {"sacct": accounting.reason_to_skip, "swf": swf.reason_to_skip}
    rows = job_rows(lines, layout, screens.get(layout.format), skipped)
    columns = collect_columns(rows, layout, [choice.arrival, *([place] for place in choice.size)])
    if layout.format == "sacct":
        notes += accounting.notes()
    return columns


def _notes_on_header(layout: Layout, *, guessed: bool) -> list[str]:
    notes = []
    if layout.title_lines:
        notes.append(f"Passed over {_count(layout.title_lines, 'line')} above the table.")
    if guessed and not "".join(layout.names).isascii():
        notes.append("The header was read as Windows-1252. --encoding sets another code page.")
    return notes


def _note_on_skipped(skipped: Counter[str]) -> str:
    reasons = ", ".join(f"{reason} ({rows:,})" for reason, rows in skipped.most_common())
    return f"Skipped {_count(skipped.total(), 'row')}: {reasons}."


def _count(number: int, thing: str) -> str:
    return f"{number:,} {thing}{'' if number == 1 else 's'}"
