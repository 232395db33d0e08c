"""Split the lines of a trace into rows, and collect the columns that are needed."""

import csv
from array import array
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import islice

import numpy as np

from qenvs.errors import InputError
from qenvs.traces.cells import Column, ColumnBuilder
from qenvs.traces.layout import SPACES, Layout, clean_name, spaced

Row = tuple[int, list[str]]  # the line number and the cells
Screen = Callable[[Sequence[str]], str | None]  # gives the reason to skip a row, if it has one

_BLOCK_ROWS = 2048
_TOTALS = frozenset({"total", "totals", "total:", "grand total"})


def collect_columns(
    rows: Iterator[Row], layout: Layout, places: Sequence[Sequence[int]]
) -> list[Column]:
    """Return a column for each entry of `places`. The cells of several places are joined."""
    builders = [ColumnBuilder(" + ".join(layout.names[p] for p in each)) for each in places]
    lines = array("q")
    while block := list(islice(rows, _BLOCK_ROWS)):
        lines.extend([line for line, _ in block])
        for builder, each in zip(builders, places, strict=True):
            parts = [[cells[place] for _, cells in block] for place in each]
            builder.extend(parts[0] if len(parts) == 1 else list(map(_join, *parts)))
    return [builder.finish(np.frombuffer(lines, np.int64)) for builder in builders]


def _join(date: str, time: str) -> str:
    return f"{date.strip()} {time.strip()}" if date.strip() and time.strip() else ""


def job_rows(
    lines: Iterable[str], layout: Layout, screen: Screen | None, skipped: Counter[str]
) -> Iterator[Row]:
    """Yield the rows that stand for a job, each as wide as the header, and count the others."""
    width = len(layout.names)
    other_starts = _TOTALS | {layout.names[0].lower()}
    for line, cells in _split(lines, layout):
        # Nearly every row passes this test, which spares it the slower ones.
        first = cells[0].strip().lower() if len(cells) == width else ""
        reason = None
        if first[:1] in "#-=" or first in other_starts:
            if _is_filler(cells, layout):
                continue
            reason = "row of totals" if cells[0].strip().lower() in _TOTALS else None
            cells = cells if reason else _fit(line, cells, layout)
        if screen and not reason:
            try:
                reason = screen(cells)
            except InputError as error:
                raise InputError(f"Line {line}, {error}") from None
        if reason:
            skipped[reason] += 1
        else:
            yield line, cells


def _split(lines: Iterable[str], layout: Layout) -> Iterator[Row]:
    numbered = enumerate(lines, layout.first_line + 1)
    if layout.format == "swf":
        return ((line, text.partition(";")[0].split()) for line, text in numbered)
    if layout.spans:
        return ((line, [text[a:b] for a, b in layout.spans]) for line, text in numbered)
    if layout.format == "sacct" and layout.delimiter == "|":
        # sacct quotes nothing, so a quote in a job's name is only a character.
        return ((line, text.split("|")) for line, text in numbered)
    return _split_quoted(map(spaced, lines) if layout.delimiter == SPACES else lines, layout)


def _split_quoted(lines: Iterable[str], layout: Layout) -> Iterator[Row]:
    # A quote in a comment must not open a cell.
    lines = ("\n" if text.startswith("# ") else text for text in lines)
    reader = csv.reader(
        lines, delimiter=layout.delimiter or ",", skipinitialspace=True, strict=True
    )
    line = first = layout.first_line + 1
    try:
        for cells in reader:
            yield line, cells
            line = first + reader.line_num
    except csv.Error as error:
        raise InputError(
            f"Line {line} has a stray quote or an overlong cell ({error}). "
            "Close the quote, and double any quote inside a quoted cell."
        ) from None


def _is_filler(cells: Sequence[str], layout: Layout) -> bool:
    """Whether a row is empty, a rule or a fence, a comment or the header over again."""
    text = "".join(cells).strip()
    if not text.strip("-=+: \t") or text.startswith("```"):
        return True
    if text.startswith("#") and (layout.spans or len(cells) != len(layout.names)):
        return True
    return [clean_name(cell) for cell in cells] == list(layout.names)


def _fit(line: int, cells: list[str], layout: Layout) -> list[str]:
    """Pad a short row. Refuse one whose cells may have slipped into the wrong columns."""
    width, missing = len(layout.names), len(layout.names) - len(cells)
    if missing > 0 and layout.delimiter == SPACES:
        remedy = "Fill every column, with -1 where there is no value, or remove the row."
    elif layout.format != "swf" and "".join(cells[width:]).strip():
        remedy = f"Put quotes around any cell that holds a {layout.delimiter!r}."
        if layout.format == "sacct":
            remedy = "Export the log without fields of free text, such as JobName."
    else:
        return cells + [""] * missing
    raise InputError(f"Line {line} has {len(cells)} columns where {width} are expected. {remedy}")
