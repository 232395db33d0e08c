"""What the first rows of a column hold, which helps to tell its role where its name does not."""

import re
from collections import Counter
from contextlib import suppress
from enum import Enum, auto

import numpy as np
import pyarrow as pa

from qenvs.errors import InputError
from qenvs.traces import names
from qenvs.traces.columns import Column, Floats
from qenvs.traces.options import Options
from qenvs.traces.values.cells import LONGEST_CELL, shape_of
from qenvs.traces.values.kinds import Reading, is_date, is_number, is_value, read_column

#: How spreadsheets and data frames end a date that has no time of day.
MIDNIGHT = r"[ T](00?:00(:00(\.0+)?)?Z?|12:00(:00)? AM)$"
_CLOCK = re.compile(
    r"([01]?\d|2[0-4]):\d\d(:\d\d([.,]\d+)?)?( ?[ap]\.?m\.?)?( ?z| ?[+-][\d:]+| [a-z]{3,4})?", re.I
)
_COMPACT_DAY = re.compile(r"(19|20)\d\d[01]\d[0-3]\d")


class Look(Enum):
    TEXT = auto()  # or nothing
    NUMBER = auto()
    LENGTH = auto()  # of time
    CLOCK = auto()  # a time of day, or a length of under a day
    DAY = auto()  # a date alone
    STAMP = auto()  # a date with its time of day


def look_of(column: Column) -> Look:
    if pa.types.is_duration(column.cells.type):
        return Look.LENGTH
    try:
        texts = [text.strip("\"'") for text in column.words() if len(text) <= LONGEST_CELL]
    except InputError:
        return Look.TEXT
    seen = Counter(_look(text, column.name) for text in texts if any(map(str.isdigit, text)))
    for narrow, wide in ((Look.DAY, Look.STAMP), (Look.CLOCK, Look.LENGTH)):
        if wide in seen:
            seen[wide] += seen.pop(narrow, 0)
    return seen.most_common(1)[0][0] if seen else Look.TEXT


def amounts(column: Column, role: str, unit: str | None, options: Options) -> Floats:
    """The values as far as they can be read at a glance, and otherwise NaN."""
    for decimal in (options.decimal or "point", "comma"):
        # The order of day and month hardly matters to the length of a job.
        for order in (options.date_order, "dmy", "mdy"):
            with suppress(InputError):
                reading = Reading(role, unit or names.unit_of(column.name), decimal, order)
                return read_column(column, reading).values.total()
    return np.full(len(column), np.nan)


def _look(text: str, name: str) -> Look:
    shape = shape_of(text)
    if _CLOCK.fullmatch(text):
        return Look.CLOCK
    if _COMPACT_DAY.fullmatch(text) and names.has_word(name, names.DAY):
        return Look.DAY
    if is_date(shape):
        has_time = re.search(r"0:00|[ t]00?\.00|t0000", shape) and not re.search(MIDNIGHT, text)
        return Look.STAMP if has_time else Look.DAY
    if is_number(shape):
        return Look.LENGTH if shape[-1].isalpha() else Look.NUMBER
    return Look.LENGTH if is_value(text) else Look.TEXT
