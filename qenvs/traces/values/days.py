"""Calendar dates, and whether the day or the month comes first in them."""

import re
from collections.abc import Mapping
from datetime import date, datetime

from dateutil import parser

from qenvs.traces.values.cells import Cells

_ORDERS = ("dmy", "mdy", "ymd")
_EPOCH = date(1970, 1, 1)
_NUMERIC = re.compile(r"([0-9]{1,4})[-/. 年]+([0-9]{1,2})[-/. 月]+([0-9]{1,4})[.日]?")
_COMPACT = re.compile(r"([0-9]{4})([0-9]{2})([0-9]{2})")
NOT_A_DATE = "is not a full, valid date. Write it like 2024-01-31 18:05:00."


def day_numbers(
    first_seen: Mapping[str, tuple[Cells, int]], order: str | None
) -> tuple[dict[str, int], str | None]:
    """Return the days since 1970 of each date, and the order if only one fits.

    `first_seen` holds a cell with each date.
    """
    readings: dict[str, dict[str, int]] = {name: {} for name in ([order] if order else _ORDERS)}
    for text, (cells, cell) in first_seen.items():
        days = {name: day for name in _ORDERS if (day := _day_number(text, name)) is not None}
        if not days:
            raise cells.error(NOT_A_DATE, cell)
        if not readings.keys() & days.keys():
            raise cells.error(
                f"does not fit the order {' or '.join(readings)} of "
                f"{'--date-order' if order else 'the dates before it'}. Use one order throughout.",
                cell,
            )
        readings = {name: reading for name, reading in readings.items() if name in days}
        for name, reading in readings.items():
            reading[text] = days[name]
    for text, (cells, cell) in first_seen.items():
        if len({reading[text] for reading in readings.values()}) > 1:
            flags = " or ".join(f"--date-order {name}" for name in readings)
            raise cells.error(
                f"leaves the order of day, month and year open. Settle it with {flags}.", cell
            )
    name, numbers = next(iter(readings.items()))
    return numbers, name if len(readings) == 1 else None


def _day_number(text: str, order: str) -> int | None:
    try:
        match = _NUMERIC.fullmatch(text) or _COMPACT.fullmatch(text)
        day = _numeric_date(match.groups(), order) if match else _named_date(text)
    except (ValueError, ArithmeticError):
        return None
    return (day - _EPOCH).days


def _numeric_date(parts: tuple[str, ...], order: str) -> date:
    fields = dict(zip("ymd" if len(parts[0]) == 4 else order, parts, strict=True))
    year = int(fields["y"])
    if len(fields["y"]) == 2:
        year += 2000 if year < 69 else 1900  # the POSIX rule
    elif len(fields["y"]) != 4:
        raise ValueError("a year has two or four digits")
    return date(year, int(fields["m"]), int(fields["d"]))


def _named_date(text: str) -> date:
    """Read a date with the month in words. Two defaults show up any part that it lacks."""
    one, other = (
        parser.parse(text, default=default, ignoretz=True)
        for default in (datetime(2000, 1, 1), datetime(2004, 3, 3))
    )
    in_words = any(parser.parserinfo().month(word) for word in re.findall(r"[A-Za-z]+", text))
    if one != other or one.time() != datetime.min.time() or not in_words:
        raise ValueError("not a whole date")
    return one.date()
