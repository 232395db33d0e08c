"""Turn the chosen columns into arrival times and sizes on one scale."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from qenvs.errors import InputError
from qenvs.traces import doubts, names
from qenvs.traces.columns import Column, Floats, Mask
from qenvs.traces.moments import DAY, read_with_days
from qenvs.traces.options import Options
from qenvs.traces.period import keep_period
from qenvs.traces.roles.choice import Choice
from qenvs.traces.table import Remarks, Table, counted
from qenvs.traces.values.kinds import Kind, Reading, Times, numbers_in, read_column
from qenvs.traces.values.numbers import Values, find_decimal_mark

_HOUR = 3600


class Jobs(NamedTuple):
    arrivals: Floats
    sizes: Floats
    estimates: Floats | None
    arrival_column: str
    size_column: str
    unit: str | None
    sizes_are_times: bool


class JobReader:
    """Reads the values, adding to the remarks as it goes."""

    def __init__(
        self,
        table: Table,
        choice: Choice,
        columns: Mapping[int, Column],
        options: Options,
        remarks: Remarks,
    ) -> None:
        self._rules, self._choice, self._columns = table.rules, choice, columns
        self._options, self._remarks, self._notes = options, remarks, remarks.notes
        self._own = [columns[place] for place in self._rules.places]
        self._keep = np.ones(len(next(iter(columns.values()))), np.bool_)
        self._rules.screen(self._own, self._keep, remarks)
        roles = [
            role
            for role in ("size", "start", "end", "arrival", "estimate")
            if role in choice.places
        ]
        self._decimal = options.decimal or find_decimal_mark(
            numbers_in([columns[choice.places[role]] for role in roles]),
            table.delimiter,
            self._notes,
        )

    def read(self) -> Jobs:
        keep, places = self._keep, self._choice.places
        sizes, size, size_name = self._sizes()
        if not (sizes > 0).all():
            self._skip(np.isnan(sizes), "no size")
            self._skip(sizes == 0, "size of zero")
            self._skip(sizes < 0, "negative size")
        # A row that gives no job may hold anything as its arrival.
        clock = self._times("arrival" if "arrival" in places else "end")
        times, arrival_name = clock.values, clock.column.name
        if "arrival" not in places:
            times, arrival_name = (
                Values(times.whole, times.rest - sizes),
                f"{arrival_name} - {size_name}",
            )
            self._notes.append(
                f"Each arrival is {clock.column.name!r} less {size_name!r}, "
                "so any time that a job waited is left out."
            )
        if self._rules.negative_is_missing:
            times.rest[clock.values.total() < 0] = np.nan
        self._combine(times, sizes)
        self._skip(np.isnan(times.rest), "no arrival time")
        keep_period(clock, times, self._options, keep, self._remarks)
        if not keep.any():
            raise InputError(
                f"No row has both an arrival in {arrival_name!r} and a positive size in "
                f"{size_name!r}. {self._remarks.on_skipped() or 'There is only a header.'} "
                "Check the file, or choose other columns with --arrival-column and --size-column."
            )
        estimates = self._estimates(size) if "estimate" in places else None
        times, sizes = times.only(keep), sizes if keep.all() else sizes[keep]
        first = times.whole.min()
        arrivals = (times.whole - first) + times.rest if times.whole.any() else times.rest
        seen = doubts.Seen(clock, size, float(first), arrivals, sizes, keep, self._choice.has_dates)
        sizes_are_times = doubts.review(seen, self._notes)
        unit = None if clock.kind is size.kind is Kind.NUMBER else "s"
        return Jobs(arrivals, sizes, estimates, arrival_name, size_name, unit, sizes_are_times)

    def _skip(self, rows: Mask, reason: str) -> None:
        self._remarks.skip(self._keep, rows, reason)

    def _times(self, role: str, unit: str | None = None) -> Times:
        """`unit` is for a column that has no other."""
        options, choice = self._options, self._choice
        column = self._columns[choice.places[role]].only(self._keep)
        flag = "--arrival-unit" if role in ("arrival", "start", "end") else "--size-unit"
        unit = self._unit(role, column.name) or unit
        doubt = self._rules.unit_doubt if unit is None and column.name == self._rules.size else ""
        if doubt and column.matches(r"^[\d.]+$").any():
            raise InputError(f"Column {column.name!r} has no unit: {doubt}. Give it with {flag}.")
        in_period = bool(options.since or options.until)
        reading = Reading(
            role, unit, self._decimal, options.date_order, options.timezone, flag, in_period
        )
        if role not in choice.days:
            return read_column(column, reading)
        days = self._columns[choice.days[role]].only(self._keep)
        is_plain_pair = (names.key_of(days.name), names.key_of(column.name)) == ("date", "time")
        on_calendar = in_period or is_plain_pair or role != "arrival" or bool(options.timezone)
        return read_with_days(column, days, reading, on_calendar=on_calendar)

    def _unit(self, role: str, name: str) -> str | None:
        options, own = self._options, names.unit_of(name) or self._rules.unit_of(name)
        if role == "estimate":
            return own
        if role == "size":
            return options.size_unit or own
        if role == "arrival" or "size" in self._choice.places:
            return options.arrival_unit or own
        return options.size_unit or own or options.arrival_unit  # a start or end that gives sizes

    def _sizes(self) -> tuple[Floats, Times, str]:
        """The sizes, the column that gives their unit, and a name for them."""
        choice = self._choice
        if "size" in choice.places:
            size = self._times("size")
            return size.values.total(), size, size.column.name
        start, end = self._times("start"), self._times("end")
        first, last = start.column.name, end.column.name
        sizes = end.values.less(start.values)
        if (start.kind, start.zoned) != (end.kind, end.zoned) and not np.isnan(sizes).all():
            raise InputError(
                f"Columns {first!r} and {last!r} are not times of one kind. "
                "Write them alike, or choose a column with --size-column."
            )
        self._notes.append(f"Each size is the time from {first!r} to {last!r}.")
        if choice.places["start"] == choice.places["arrival"] and not (
            self._options.start_column or names.is_start(first)
        ):
            self._notes.append(
                "That includes any time spent waiting. --start-column names when service began."
            )
        one_day = choice.days.get("start") == choice.days.get("end")
        if (
            {"start", "end"} <= set(choice.clocks)
            and one_day
            and (overnight := sizes < -_HOUR).any()
        ):
            sizes[overnight] += DAY
            late = counted(int(overnight.sum()), "job")
            self._notes.append(f"Took {late} to end on the next day.")
        return sizes, end, f"{last} - {first}"

    def _combine(self, times: Values, sizes: Floats) -> None:
        if not self._own:
            return
        totals, others = times.total(), set()
        for rows, size, reason in self._rules.combine(self._own, self._keep, totals, sizes):
            first = rows[int(np.argmin(np.nan_to_num(totals[rows], nan=np.inf)))]
            self._keep[rows], self._keep[first], sizes[first] = False, True, size
            if len(rows) > 1:
                self._remarks.skipped[reason] += len(rows) - 1
                others.add(reason)
        if any(reason.startswith("further") for reason in others):
            self._notes.append(
                "A job that ran several times counts once, from its first arrival, "
                "with the times of its runs added up."
            )

    def _estimates(self, size: Times) -> Floats:
        """Bare estimates share the sizes' unit, if that is known."""
        found = self._times("estimate", size.reading.unit)
        name, estimates = found.column.name, found.values.total()[self._keep]
        estimates[estimates <= 0] = np.nan
        if np.isnan(estimates).all():
            raise InputError(f"Column {name!r} holds no estimate. Check --estimate-column.")
        if (found.kind is Kind.NUMBER) != (size.kind is Kind.NUMBER):
            raise InputError(
                f"Of the estimates in {name!r} and the sizes, only one has a unit. "
                "Give the other's with --size-unit."
            )
        if unknown := int(np.isnan(estimates).sum()):
            self._notes.append(f"Column {name!r} has no estimate for {counted(unknown, 'job')}.")
        return estimates
