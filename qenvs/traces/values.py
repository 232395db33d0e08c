"""Read a column as numbers, durations or dates, whichever it holds."""

from dataclasses import dataclass
from enum import Enum, auto

import numpy as np

from qenvs.traces.cells import LONGEST_CELL, Cells, Column, shape_of
from qenvs.traces.durations import is_duration, read_durations
from qenvs.traces.numbers import PATTERNS, Values, match_number, read_numbers
from qenvs.traces.stamps import are_compact_stamps, match_stamp, read_stamps
from qenvs.traces.units import UNITS


class Kind(Enum):
    NUMBER = auto()  # without a unit
    DURATION = auto()
    DATE = auto()


@dataclass(frozen=True)
class Reading:
    """How to read one column."""

    role: str  # "arrival" or "size", as in the names of the options
    unit: str | None
    decimal: str
    date_order: str | None
    timezone: str | None
    dates_allowed: bool


def is_value(text: str) -> bool:
    """Whether a cell is spelled like a number, a duration or a date."""
    shape = shape_of(text)
    if "0" not in shape or len(shape) > LONGEST_CELL:
        return False
    return _is_number(shape) or is_duration(shape) or match_stamp(shape) is not None


def read_column(column: Column, reading: Reading) -> tuple[Values, Kind]:
    """Return the values, in seconds unless they are bare numbers. Empty cells give NaN."""
    groups = column.groups
    if groups and _holds_dates(groups, reading):
        kind, parts = Kind.DATE, _read_dates(groups, reading)
    else:
        kind, parts = _read_amounts(groups, reading)
    values = Values.of(np.full(column.length, np.nan))
    for cells, part in zip(groups, parts, strict=True):
        cells.require(np.isfinite(part.rest), "is too large. Correct or remove the row.")
        values.whole[cells.rows], values.rest[cells.rows] = part
    return values, kind


def _is_number(shape: str) -> bool:
    return any(pattern.fullmatch(shape) for pattern in PATTERNS.values())


def _is_date(shape: str) -> bool:
    if len(shape) > LONGEST_CELL or _is_number(shape) or is_duration(shape):
        return False
    return match_stamp(shape) is not None


def _holds_dates(groups: list[Cells], reading: Reading) -> bool:
    if not reading.dates_allowed:
        return False
    return _is_date(groups[0].shape) or (reading.unit is None and are_compact_stamps(groups))


def _read_dates(groups: list[Cells], reading: Reading) -> list[Values]:
    for cells in groups:
        if not _is_date(cells.shape) and not are_compact_stamps([cells]):
            raise cells.error(
                f"is not a date like {groups[0].text()!r}. Correct or remove the row."
            )
    return read_stamps(groups, reading.date_order, reading.timezone)


def _read_amounts(groups: list[Cells], reading: Reading) -> tuple[Kind, list[Values]]:
    parts: list[Values] = []
    examples: dict[Kind, Cells] = {}
    for cells in groups:
        values, kind = _read_amount(cells, reading)
        parts.append(values)
        if (values.total() > 0).any():  # 0 and -1 mean the same in every unit
            examples.setdefault(kind, cells)
    if len(examples) > 1:
        raise examples[Kind.NUMBER].error(
            f"has no unit, unlike {examples[Kind.DURATION].text()!r}. "
            f"Give its unit with --{reading.role}-unit."
        )
    return next(iter(examples), Kind.DURATION if reading.unit else Kind.NUMBER), parts


def _read_amount(cells: Cells, reading: Reading) -> tuple[Values, Kind]:
    if len(cells.shape) > LONGEST_CELL:
        raise cells.error("is too long to be a time. Correct or remove the row.")
    if match := match_number(cells, reading.decimal):
        values, unit = read_numbers(cells, match), UNITS.get(match["unit"], reading.unit)
        return (values.in_seconds(unit), Kind.DURATION) if unit else (values, Kind.NUMBER)
    if is_duration(cells.shape):
        seconds = read_durations(cells, reading.unit, f"--{reading.role}-unit")
        return Values.of(seconds), Kind.DURATION
    if any(match_number(cells, mark) for mark in PATTERNS):
        raise cells.error(
            f"is not a number with a decimal {reading.decimal}. "
            "Use one decimal mark throughout, and check --decimal if you gave it."
        )
    raise cells.error(
        "is not a number or a duration. Correct or remove the row, "
        f"or choose another column with --{reading.role}-column."
    )
