"""Times of day, which take their day from another column."""

from dataclasses import replace

import numpy as np
import pyarrow.compute as pc

from qenvs.errors import InputError
from qenvs.traces.columns import Column, strings
from qenvs.traces.roles.looks import MIDNIGHT, Look, look_of
from qenvs.traces.table import SAMPLE_ROWS
from qenvs.traces.values.kinds import Kind, Reading, Times, read_column
from qenvs.traces.values.numbers import Values

DAY = 86_400
_WHOLE_CLOCK = r"^(\d+:\d\d:\d\d([.,]\d+)?( ?[AaPp][Mm])?)?$"


def read_with_days(clock: Column, days: Column, reading: Reading, *, on_calendar: bool) -> Times:
    """`on_calendar` asks for dates even if every job is on one day."""
    if look_of(days.head(SAMPLE_ROWS)) is not Look.DAY:
        return _with_day_numbers(clock, days, reading)
    dates = days.trimmed()
    if days.may_hold(b":"):
        dates = pc.replace_substring_regex(dates, MIDNIGHT, "")
    if not on_calendar and len(dates.unique()) == 1 and clock.matches(_WHOLE_CLOCK).all():
        return read_column(clock, reading)  # one date, which need not be understood
    joined = pc.binary_join_element_wise(dates, clock.trimmed(), strings([" "])[0])
    column = replace(clock, name=f"{days.name} + {clock.name}", cells=joined)
    return read_column(column.only(days.matches(r"\d") & clock.matches(r"\d")), reading)


def _with_day_numbers(clock: Column, days: Column, reading: Reading) -> Times:
    """Days counted from 1, say. Days of the week or month would run backwards."""
    # The last part of a time of day such as 18:05 is minutes.
    times = replace(read_column(clock, replace(reading, unit="min")), reading=reading)
    if len(days.trimmed().unique()) == 1:
        return times
    if look_of(days.head(SAMPLE_ROWS)) is Look.NUMBER and times.kind is Kind.DURATION:
        numbers = read_column(days, Reading(reading.role)).values.total()
        if not (numbers % 1).any() and (np.diff(numbers) >= 0).all():
            values = Values(times.values.whole + DAY * numbers.astype(np.int64), times.values.rest)
            return replace(
                times, column=replace(clock, name=f"{days.name} + {clock.name}"), values=values
            )
    raise InputError(
        f"Column {clock.name!r} holds times of day, but {days.name!r} holds neither dates nor "
        "rising day numbers. Write full dates there, such as 2024-01-31."
    )
