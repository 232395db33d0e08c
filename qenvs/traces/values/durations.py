"""Lengths of time in several parts: 2-03:04:05, "1 day, 3:04:05", 1h30m and PT1H30M."""

import re

import numpy as np

from qenvs.traces.columns import Floats, Integers
from qenvs.traces.units import SECONDS, UNITS
from qenvs.traces.values.cells import Cells

HALF_OF_DAY = r"(?: ?(?P<half>[ap])\.?m\.?)?"
_CLOCK = re.compile(
    r"(?P<sign>-?)(?:(?P<days>0{1,6})(?:-|\.| ?d(?:ays?)?,? \+?))?"
    r"(?P<first>0{1,9}):(?P<second>00?)(?::(?P<third>00?))?(?:[.,](?P<fraction>0+))?" + HALF_OF_DAY
)
_AMOUNT = r"0+(?:\.0+)?"
_PART = re.compile(rf"({_AMOUNT}) ?({'|'.join(sorted(UNITS, key=len, reverse=True))})")
_WORDS = re.compile(rf"(?:{_PART.pattern},? ?){{2,}}")
_ISO = re.compile(rf"p(?=t?0)(?:0+d)?(?:t(?:{_AMOUNT}h)?(?:{_AMOUNT}m)?(?:{_AMOUNT}s)?)?")


def is_duration(shape: str) -> bool:
    return any(pattern.fullmatch(shape) for pattern in (_CLOCK, _WORDS, _ISO))


def read_durations(cells: Cells, unit: str | None, unit_flag: str) -> Floats:
    """Return seconds. `unit` is that of the last part of a value such as 12:30."""
    if match := _CLOCK.fullmatch(cells.shape):
        return _read_clock(cells, match, unit, unit_flag)
    seconds = np.zeros(len(cells.rows))
    for part in _PART.finditer(cells.shape):
        seconds += cells.floats(range(*part.span(1))) * float(SECONDS[UNITS[part[2]]])
    return seconds


def hours_of_day(cells: Cells, hours: Integers, half: str | None) -> Integers:
    """Turn the hours of a twelve-hour clock into those of the day."""
    if half is None:
        return hours
    cells.require(hours <= 12, "is not a time on a twelve-hour clock. Correct it.")
    return hours % 12 + (12 if half == "p" else 0)


def _read_clock(cells: Cells, match: re.Match[str], unit: str | None, unit_flag: str) -> Floats:
    days, first, second, third = (
        cells.integers(match.span(part)) for part in ("days", "first", "second", "third")
    )
    cells.require((second < 60) & (third <= 60), "has a part of 60 or more. Correct it.")
    if match["third"] or match["half"] or (unit == "min" and not match["fraction"]):
        whole = hours_of_day(cells, first, match["half"]) * 3600 + second * 60 + third
    elif match["fraction"] or unit == "s":
        whole = first * 60 + second
    else:
        raise cells.error(
            "may be minutes and seconds, or hours and minutes. "
            f"Name the last part with {unit_flag} s or {unit_flag} min."
        )
    seconds = days * 86400 + whole + cells.fractions(match.span("fraction"))
    return -seconds if match["sign"] else seconds
