"""Dates with a time of day and perhaps a zone, as seconds since 1970."""

import re
from collections.abc import Sequence
from datetime import datetime, timedelta
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np

from qenvs.traces.columns import Integers
from qenvs.traces.values.cells import Cells
from qenvs.traces.values.days import NOT_A_DATE, day_numbers
from qenvs.traces.values.durations import HALF_OF_DAY, hours_of_day
from qenvs.traces.values.numbers import Values

_FRACTION = r"(?:[.,](?P<fraction>0+))?"
_ZONE = (
    r" ?(?P<zone>[a-z]{1,5})? ?(?:(?P<sign>[+-])(?P<zone_hours>00?):?(?P<zone_minutes>00)?"
    r"(?: [a-z]+| ?\(.*\)| ?\[.*\])?)?(?P<year> 0000)?"
)
_COMPACT = re.compile(
    rf"(?P<date>0{{8}})(?:[t _-]?(?P<hour>00)(?P<minute>00)(?P<second>00)?{_FRACTION}"
    rf"{HALF_OF_DAY}{_ZONE})?"
)
_SPELLED = re.compile(
    r"(?P<date>.+?)(?:(?:[t_:]|,? +(?:at )?)(?P<hour>00?)[:.](?P<minute>00)"
    rf"(?:[:.](?P<second>00){_FRACTION})?{HALF_OF_DAY}{_ZONE})?"
)
_DATE_SHAPE = re.compile(
    r"0{8}|0+[^0a-z:,]+0+[^0a-z:,]+0+[^0a-z]*"
    r"|(?=.*0).*(?<![a-z])(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec).*"
)
# Hours ahead of UTC. Names in use in several places, such as CST and IST, are left out.
_ZONES = {
    **{"z": 0, "utc": 0, "gmt": 0, "wet": 0, "west": 1, "cet": 1, "cest": 2, "eet": 2, "eest": 3},
    **{"est": -5, "edt": -4, "mst": -7, "mdt": -6, "pst": -8, "pdt": -7},
}
_QUARTER_HOUR = 900  # clocks change only on one


class Stamps(NamedTuple):
    """The dates of a column, a group of cells at a time."""

    values: list[Values]
    offsets: list[Integers | int]  # the seconds by which each time was written ahead of UTC
    order: str | None  # of day, month and year, if the dates settle it
    zoned: bool  # whether the offsets are known


def match_stamp(shape: str) -> re.Match[str] | None:
    match = _COMPACT.fullmatch(shape) or _SPELLED.fullmatch(shape)
    return match if match and _DATE_SHAPE.fullmatch(match["date"]) else None


def are_compact_stamps(groups: Sequence[Cells]) -> bool:
    """Whether every number in a column is a date like 20240131 or 20240131180500."""

    def plausible(cells: Cells) -> bool:
        year, month, day = (cells.integers(span) for span in ((0, 4), (4, 6), (6, 8)))
        ranges = ((year, 1970, 2099), (month, 1, 12), (day, 1, 31))
        return all(low <= part.min() and part.max() <= high for part, low, high in ranges)

    return all(cells.shape in ("0" * 8, "0" * 14) and plausible(cells) for cells in groups)


def read_stamps(groups: Sequence[Cells], order: str | None, timezone: str | None) -> Stamps:
    """Read a column's groups together, since one date can settle the order for all."""
    matched = [(cells, match) for cells in groups if (match := match_stamp(cells.shape))]
    if timezone is None:
        _require_one_clock(matched)
    first_seen: dict[str, tuple[Cells, int]] = {}
    runs = [_runs_of_dates(cells, match, first_seen) for cells, match in matched]
    numbers, order = day_numbers(first_seen, order)
    values, offsets = [], []
    for (cells, match), (dates, lengths) in zip(matched, runs, strict=True):
        days = np.repeat([numbers[text] for text in dates], lengths)
        local = days * 86400 + _seconds_of_day(cells, match)
        offsets.append(_offsets(cells, match, local, timezone))
        values.append(Values(local - offsets[-1], cells.fractions(match.span("fraction"))))
    return Stamps(values, offsets, order, bool(timezone) or _local_clock(matched[0][1]) is None)


def _runs_of_dates(
    cells: Cells, match: re.Match[str], first_seen: dict[str, tuple[Cells, int]]
) -> tuple[list[str], Integers]:
    """Return the date and the length of each run of cells on one day."""
    chars = cells.chars[:, [*range(*match.span("date")), *range(*match.span("year"))]]
    texts = np.ascontiguousarray(chars).view(f"S{chars.shape[1]}").ravel()
    starts = np.flatnonzero(np.append(True, texts[1:] != texts[:-1]))
    distinct, first, which = np.unique(texts[starts], return_index=True, return_inverse=True)
    dates = [text.decode(errors="replace") for text in distinct.tolist()]
    for index in first.argsort():
        first_seen.setdefault(dates[index], (cells, starts[first[index]]))
    return [dates[index] for index in which], np.diff(starts, append=len(texts))


def _seconds_of_day(cells: Cells, match: re.Match[str]) -> Integers:
    hours, minutes, seconds = (
        cells.integers(match.span(part)) for part in ("hour", "minute", "second")
    )
    total = hours_of_day(cells, hours, match["half"]) * 3600 + minutes * 60 + seconds
    cells.require((minutes < 60) & (seconds <= 60) & (total <= 86400), NOT_A_DATE)
    return total


def _local_clock(match: re.Match[str]) -> str | None:
    """Name the clock of a time whose offset from UTC is unknown. It is "" without a zone."""
    return None if match["sign"] or match["zone"] in _ZONES else match["zone"] or ""


def _require_one_clock(matched: Sequence[tuple[Cells, re.Match[str]]]) -> None:
    """An unknown offset cancels out of the gaps only if every time has the same one."""
    first, clock = matched[0][0], _local_clock(matched[0][1])
    for cells, match in matched:
        if _local_clock(match) != clock:
            raise cells.error(
                f"cannot be compared with {first.text()!r}, as the offset from UTC of one is "
                "unknown. Name the local zone with --timezone, such as UTC or Europe/Helsinki."
            )


def _offsets(
    cells: Cells, match: re.Match[str], local: Integers, timezone: str | None
) -> Integers | int:
    """Return the seconds by which each time is ahead of UTC."""
    if match["sign"]:
        hours, minutes = (cells.integers(match.span(p)) for p in ("zone_hours", "zone_minutes"))
        cells.require((hours < 24) & (minutes < 60), "has no valid offset from UTC. Correct it.")
        return (hours * 3600 + minutes * 60) * (-1 if match["sign"] == "-" else 1)
    if match["zone"] in _ZONES:
        return _ZONES[match["zone"]] * 3600
    if timezone is None:
        return 0
    zone, epoch = ZoneInfo(timezone), datetime(1970, 1, 1)
    quarters, which = np.unique(local // _QUARTER_HOUR, return_inverse=True)
    last = (datetime.max - epoch).days * 86400  # 24:00 on the last day there is would overflow
    moments = (epoch + timedelta(seconds=min(q * _QUARTER_HOUR, last)) for q in quarters.tolist())
    offsets = [(zone.utcoffset(moment) or timedelta()).total_seconds() for moment in moments]
    return np.array(offsets, np.int64)[which]
