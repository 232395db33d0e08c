"""Keep the jobs that arrive between `since` and `until`."""

from dataclasses import replace

import numpy as np

from qenvs.errors import InputError
from qenvs.traces.columns import Column, Floats, Mask
from qenvs.traces.options import Options
from qenvs.traces.table import Remarks
from qenvs.traces.units import SECONDS_SINCE_1970
from qenvs.traces.values.cells import shape_of
from qenvs.traces.values.kinds import Kind, Times, is_date, is_value, read_column
from qenvs.traces.values.numbers import PATTERNS, Values


def keep_period(
    clock: Times, arrivals: Values, options: Options, keep: Mask, remarks: Remarks
) -> None:
    """`clock` is the column on whose clock the arrivals are."""
    for flag, text, side in (("--since", options.since, 1), ("--until", options.until, -1)):
        if text is None or not keep.any():
            continue
        outside = side * _after(text, flag, clock, arrivals) < 0
        if (outside | ~keep).all():
            times = np.where(keep, clock.values.total(), np.nan)
            first, last = (
                clock.column.text(int(end(times))) for end in (np.nanargmin, np.nanargmax)
            )
            raise InputError(
                f"No job is left by {flag} {text}. Column {clock.column.name!r} runs from "
                f"{first!r} to {last!r}. Give a time between those."
            )
        remarks.skip(keep, outside, f"{'before' if side > 0 else 'after'} {flag}")
        if side < 0 and is_date(shape_of(text)) and ":" not in text and len(text) <= 10:
            remarks.notes.append(f"--until {text} means the midnight that begins that day.")


def _after(text: str, flag: str, clock: Times, arrivals: Values) -> Floats:
    """How long after the bound each job arrives."""
    shape, reading = shape_of(text), replace(clock.reading, needs_offsets=False)
    reading = replace(reading, date_order=clock.date_order or reading.date_order)
    if not PATTERNS[reading.decimal].fullmatch(shape):
        reading = replace(reading, decimal="point")  # as Python and TOML write numbers
    try:
        bound = read_column(Column.of(flag, [text], noun=""), reading)
    except InputError:
        if is_value(text):
            raise
        bound = None
    if bound is None or np.isnan(bound.values.rest[0]) or not _comparable(bound, clock):
        needs_zone = bound and bound.zoned and clock.kind is Kind.DATE
        example = clock.column.text(int(np.isnan(clock.values.rest).argmin()))
        raise InputError(
            f"{flag}: {text!r:.60} cannot be compared with the log's times. "
            f"Write it like {example!r}."
            + " Or name the log's zone with --timezone."
            * bool(needs_zone)
        )
    if bound.kind is Kind.DATE and not bound.zoned:  # it is on the clock that the log shows
        arrivals = Values(arrivals.whole + clock.offsets, arrivals.rest)
    return arrivals.less(bound.values)


def _comparable(bound: Times, clock: Times) -> bool:
    if clock.kind is Kind.DATE:
        return bound.kind is Kind.DATE and (clock.zoned or not bound.zoned)
    if bound.kind is Kind.DATE:
        low, high = SECONDS_SINCE_1970
        return bool(low < np.nanmax(clock.values.total()) < high)
    return bound.kind is clock.kind or not bound.values.total().any()
