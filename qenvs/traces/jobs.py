"""Turn the columns of a trace into arrival times and sizes on one scale."""

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from qenvs.errors import InputError
from qenvs.traces import names
from qenvs.traces.cells import Column, Floats, Mask
from qenvs.traces.layout import Layout
from qenvs.traces.numbers import Values, find_decimal_mark
from qenvs.traces.options import Options
from qenvs.traces.values import Kind, Reading, read_column

_FINER_THAN_SECONDS = 1e11  # seconds since 1970 stay below this until the year 5000
_SPREADSHEET_DAYS = (36_526, 55_000)  # the years 2000 to 2050
_DAY = 86_400


class _Scale(NamedTuple):
    """What is known of a column's unit."""

    column: str
    role: str
    kind: Kind
    unit: str | None


class JobReader:
    """Reads the values, adding to `skipped` and `notes` as it goes."""

    def __init__(
        self, file: Options, layout: Layout, skipped: Counter[str], notes: list[str]
    ) -> None:
        self._file, self._layout, self._skipped, self._notes = file, layout, skipped, notes

    def read(self, arrival: Column, size: Sequence[Column]) -> tuple[Floats, Floats]:
        """`size` is one column, or a start and an end."""
        groups = [cells for column in (*size, arrival) for cells in column.groups]
        decimal = self._file.decimal or find_decimal_mark(
            groups, self._layout.delimiter, self._notes
        )
        sizes, size_scale = self._sizes(size, decimal)
        keep = np.ones(len(sizes), np.bool_)
        self._skip(keep, np.isnan(sizes), "no size")
        self._skip(keep, sizes == 0, "size of zero")
        self._skip(keep, sizes < 0, "negative size")
        # A row that gives no job may hold anything as its arrival.
        times, scale = self._column(arrival.only(keep), "arrival", decimal, dates_allowed=True)
        self._skip(keep, self._absent(times), "no arrival time")
        if not keep.any():
            return np.empty(0), np.empty(0)
        times = Values(times.whole[keep], times.rest[keep])
        arrivals = (times.whole - times.whole.min()) + times.rest
        self._reconcile(scale, size_scale)
        self._check_meaning(times.total(), scale, size_scale)
        return arrivals, sizes[keep]

    def _column(
        self, column: Column, role: str, decimal: str, *, dates_allowed: bool
    ) -> tuple[Values, _Scale]:
        file = self._file
        unit = (file.size_unit if role == "size" else file.arrival_unit) or names.unit_of(
            column.name
        )
        if unit is None and self._is_in_seconds(column):
            unit = "s"
        reading = Reading(role, unit, decimal, file.date_order, file.timezone, dates_allowed)
        values, kind = read_column(column, reading)
        return values, _Scale(column.name, role, kind, unit)

    def _is_in_seconds(self, column: Column) -> bool:
        if self._layout.format == "sacct":
            return names.key_of(column.name) in ("elapsed", "elapsedraw", "totalcpu", "cputimeraw")
        return self._layout.format == "swf"

    def _sizes(self, columns: Sequence[Column], decimal: str) -> tuple[Floats, _Scale]:
        if len(columns) == 1:
            values, scale = self._column(columns[0], "size", decimal, dates_allowed=False)
            return values.total(), scale
        (start, first), (end, last) = (
            self._column(column, "size", decimal, dates_allowed=True) for column in columns
        )
        if first.kind != last.kind and all(column.groups for column in columns):
            raise InputError(
                f"Columns {first.column!r} and {last.column!r} are not times of one kind. "
                "Write them alike, or choose a column with --size-column."
            )
        self._notes.append(f"Each size is the time from {first.column!r} to {last.column!r}.")
        return (end.whole - start.whole) + (end.rest - start.rest), last

    def _absent(self, times: Values) -> Mask:
        absent = np.isnan(times.rest)
        return absent | (times.total() < 0) if self._layout.format == "swf" else absent

    def _skip(self, keep: Mask, rows: Mask, reason: str) -> None:
        if count := int(np.count_nonzero(keep & rows)):
            self._skipped[reason] += count
            keep &= ~rows

    def _reconcile(self, arrival: _Scale, size: _Scale) -> None:
        """Bare numbers share the other column's unit, which must be seconds if it has one."""
        for bare, other in ((arrival, size), (size, arrival)):
            if other.kind is Kind.DURATION and other.unit not in (None, "s"):
                if bare.kind is Kind.NUMBER:
                    raise InputError(
                        f"Column {other.column!r} is in {other.unit}, but column {bare.column!r} "
                        f"has no unit. Give one with --{bare.role}-unit, such as {other.unit} or s."
                    )
                self._notes.append(f"Column {other.column!r} was turned into seconds.")
            elif bare.kind is Kind.NUMBER and other.kind is not Kind.NUMBER:
                self._notes.append(
                    f"Column {bare.column!r} has no unit and was read as seconds. "
                    f"--{bare.role}-unit sets another."
                )

    def _check_meaning(self, times: Floats, arrival: _Scale, size: _Scale) -> None:
        """Point out arrival times that can be read, but may not mean what they were read as."""
        column = f"Column {arrival.column!r}"
        if names.key_of(arrival.column) in names.START:
            self._notes.append(f"{column} holds start times, which stand in for arrival times.")
        if arrival.kind is Kind.DURATION and _may_pass_midnight(times):
            self._notes.append(f"{column} was read as one day. If it passes midnight, add dates.")
        if arrival.kind is Kind.NUMBER and (likeness := _other_unit(times)):
            doubt = f"{column} looks like {likeness}. Give its unit with --arrival-unit."
            if size.kind is not Kind.NUMBER:
                raise InputError(doubt)
            self._notes.append(f"{doubt} Without it, arrivals and sizes share one unit.")


def _other_unit(times: Floats) -> str | None:
    """Say what bare arrival times look like, if not seconds."""
    if times.min() > _FINER_THAN_SECONDS:
        return "ms, us or ns since 1970"
    first, last = _SPREADSHEET_DAYS
    if first < times.min() and times.max() < last and (times % 1).any():
        return "a spreadsheet's days (d), but may be seconds (s)"
    return None


def _may_pass_midnight(seconds: Floats) -> bool:
    return bool(seconds.max() < _DAY and np.diff(seconds).min(initial=0) < -_DAY / 2)
