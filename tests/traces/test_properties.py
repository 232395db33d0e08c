"""Seeded properties: any file gives a trace or an `InputError`, and clean ones read exactly."""

import gzip
import json
from datetime import datetime, timedelta, timezone

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from qenvs.errors import InputError
from qenvs.traces import Trace

HEADERS = ["arrival,size", "Date,Time,Duration", "JobID,Submit,Elapsed", "start,end", "1,2,3,4"]
HEADERS += ["date,rang,walltime,begin,finish", "end,size,took"]
CELLS = [
    *("", "0", "-1", "7", "1.5", "1,234", "1e308", "1e-320", "9" * 19, "NaN", '"', "--- ---", "#"),
    *("12:30", "1-02:03:04", "PT5M", "3 ms", "1h2m", "11:00 PM", "20240131", "01/02/03", "1.0+"),
    *("2024-01-31 18:05:00.5+02:00", "9999-12-31 24:00", "0001-01-01", "Thu Mar 14 1:05 EST 2024"),
]
OPTIONS = {
    "arrival_column": ["1", "size"],
    "size_column": ["2"],
    "end_column": ["2", "3"],
    "estimate_column": ["3"],
    "since": ["7", "2024-01-31"],
    "arrival_unit": ["ns", "d"],
    "size_unit": ["s", "min"],
    "date_order": ["dmy", "ymd"],
    "decimal": ["comma"],
    "timezone": ["Europe/Helsinki"],
}
options = st.fixed_dictionaries({}, optional={k: st.sampled_from(v) for k, v in OPTIONS.items()})
known = st.sampled_from(CELLS)
cells = known | st.tuples(known, st.text("0 :-.,/TZé", max_size=2), known).map("".join)


@st.composite
def tables(draw):
    header = draw(st.sampled_from(HEADERS)).split(",")
    row = st.lists(cells, min_size=len(header), max_size=len(header))
    delimiter = draw(st.sampled_from(",;\t| "))
    return "\n".join(map(delimiter.join, [header, *draw(st.lists(row, max_size=3))])).encode()


@st.composite
def damaged(draw):
    data = draw(st.sampled_from([bytes, gzip.compress]))(draw(tables()))
    place = draw(st.integers(0, len(data)))
    return data[:place] + draw(st.binary(max_size=4)) + data[place + 1 :]


def is_sound_or_refused(read, data, **options):
    try:
        trace = read(data, **options)
    except InputError as error:
        return "\n" not in str(error)
    json.dumps(trace.summary(), allow_nan=False)
    return trace.arrivals[0] == 0 and (np.diff(trace.arrivals) >= 0).all() and trace.sizes.min() > 0


@given(data=tables(), options=options)
def test_any_table_is_read_or_refused(read, data, options):
    assert is_sound_or_refused(read, data, **options)


@given(data=st.binary() | damaged(), name=st.sampled_from(["log.csv", "log.swf"]))
def test_any_bytes_are_read_or_refused(read, data, name):
    assert is_sound_or_refused(read, data, name=name)


@given(jobs=st.lists(st.tuples(st.floats(0, 1e5), st.floats(1e-9, 1e5)), min_size=1, max_size=8))
def test_written_floats_are_read_exactly(read, jobs):
    text = "arrival,size\n" + "".join(f"{arrival!r},{size!r}\n" for arrival, size in jobs)
    assert read(text) == Trace(*zip(*jobs, strict=True))


zones = st.integers(-48, 56).map(lambda quarters: timezone(timedelta(minutes=15 * quarters)))
moments = st.datetimes(datetime(1900, 1, 1), datetime(2200, 1, 1), timezones=zones)


@given(moments=st.lists(moments, min_size=1, max_size=4))
def test_dates_agree_with_the_standard_library(read, moments):
    trace = read("arrival,size\n" + "".join(f"{moment.isoformat()},1\n" for moment in moments))
    expected = sorted((moment - min(moments)).total_seconds() for moment in moments)
    np.testing.assert_allclose(trace.arrivals, expected, rtol=1e-15, atol=1e-12)
