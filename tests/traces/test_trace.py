"""`Trace`, `TraceFile` and text decoding."""

import copy
import json
import pickle
import subprocess
import sys

import numpy as np
import pytest

from qenvs.errors import InputError
from qenvs.io.encodings import decode
from qenvs.traces import Trace, TraceFile


def test_jobs_are_sorted_stably_and_start_at_zero():
    trace = Trace([7, 5, 7, 5], [1, 2, 3, 4])
    assert trace.arrivals.tolist() == [0, 0, 2, 2]
    assert trace.sizes.tolist() == [2, 4, 1, 3]
    assert "sorted" in trace.notes[0]
    assert trace.source is None


def test_summary_holds_the_moments():
    summary = json.loads(json.dumps(Trace([0, 0, 4], [1, 2, 3]).summary()))
    expected = {"jobs": 3, "skipped": 0, "mean_size": 2, "mean_gap": 2, "gap_scv": 1, "ties": 1}
    assert summary.items() >= expected.items()
    assert summary["size_scv"] == pytest.approx(1 / 6)


def test_one_job_has_no_gap():
    summary = Trace([3], [2]).summary()
    assert (summary["mean_gap"], summary["gap_scv"]) == (None, None)


def test_equality_follows_the_jobs(read):
    trace = read("arrival,size\n10,1\n11,0\n12,3\n")
    assert {trace} == {Trace([0, 2], [1, 3])}
    assert trace != Trace([0, 2], [1, 4])


@pytest.mark.parametrize(
    "clone", [copy.copy, copy.deepcopy, lambda t: pickle.loads(pickle.dumps(t))]
)
def test_copies_are_equal_and_immutable(read, clone):
    original = read("arrival,size\n0,1\n1,0\n")
    trace = clone(original)
    assert (trace, trace.notes, trace.source) == (original, original.notes, original.source)
    with pytest.raises(ValueError, match="read-only"):
        trace.sizes[0] = 2
    with pytest.raises(AttributeError):
        trace.sizes = np.ones(1)


def test_the_callers_arrays_are_left_alone():
    sizes = np.ones(2)
    trace = Trace(np.arange(2.0), sizes)
    sizes[0] = 5
    assert trace.sizes.tolist() == [1, 1]


@pytest.mark.parametrize(
    ("arrivals", "sizes", "message"),
    [
        ([], [], "at least one job"),
        ([0, 1], [1], "2 arrivals and 1 sizes"),
        ([0, np.nan], [1, 1], r"arrivals\[1\] is nan"),
        ([0, 1], [1, 0], r"sizes\[1\] is 0.0, but must be positive"),
        ([[0, 1]], [1], "arrivals must be a flat list"),
        (np.array(["2024-01-01"], "datetime64[ns]"), [1], "arrivals must be a flat list"),
        ([0], ["big"], "sizes must be a flat list"),
        ([-1e308, 1e308], [1, 1], "too large"),
    ],
)
def test_bad_arrays_are_refused(arrivals, sizes, message):
    with pytest.raises(InputError, match=message):
        Trace(arrivals, sizes)


def test_a_trace_remembers_how_to_read_it_again(save):
    trace = TraceFile(path=save("a,b\n0,1\n"), arrival_column=1, size_column="B").read()
    assert TraceFile(**trace.source.to_dict()).read() == trace


@pytest.mark.parametrize(
    "option", ["date_order", "decimal", "size_unit", "timezone", "encoding", "no_such_option"]
)
def test_bad_options_are_named(option):
    with pytest.raises(InputError, match=option):
        TraceFile(path="log.csv", **{option: "hex"})


def test_arrow_loads_only_when_a_file_is_read():
    code = "import sys, qenvs.model.traces; print('pyarrow' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "False"


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_decode_detects_the_encoding(encoding):
    assert decode("name = 'café €'".encode(encoding)) == "name = 'café €'"


def test_decode_obeys_a_given_encoding():
    assert decode("очередь".encode("cp1251"), "cp1251") == "очередь"
    with pytest.raises(InputError, match="Line 2 is not valid utf-8"):
        decode(b"a\n\xe9", "utf-8")


def test_a_part_keeps_what_is_known_of_the_log(read):
    text = "arrival_s,tokens,guess\n0,1,2\n4,3,4\n6,5,6\n"
    trace = read(text, size_column="tokens", estimate_column="guess")
    part = trace.part(1)
    assert part == Trace([0, 2], [3, 5], estimates=[4, 6])
    assert (part.notes, part.unit, part.sizes_are_times) == (trace.notes, "s", False)
    assert (part.source, trace.part(stop=-1).jobs) == (None, 2)


@pytest.mark.parametrize("estimates", [[1], [1, 0], [1, np.inf]])
def test_bad_estimates_are_refused(estimates):
    with pytest.raises(InputError, match="estimates"):
        Trace([0, 1], [1, 1], estimates)
