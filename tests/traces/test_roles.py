"""Which column is taken for what, and what is said about it."""

from datetime import date, datetime

import numpy as np
import pytest

from qenvs.traces import Trace


def jobs_of(trace):
    return trace.arrivals.tolist(), trace.sizes.tolist()


def said(trace):
    return " ".join(trace.notes)


@pytest.mark.parametrize(
    ("header", "first", "second"),
    [
        ("day,rang,duration", "2025-03-17,23:00:00,60", "2025-03-19,01:00:00,120"),
        ("duration,Answered,Opened On", "60,11:00 PM,3/17/2025", "120,1:00 AM,3/19/2025"),
        ("arrival,booked,runtime", "23:00,17 Mar 2025,60", "1:00,19 Mar 2025,120"),
        ("date,arrival,runtime", "20250317,23:00:00,60", "20250319,01:00:00,120"),
        ("date,time,runtime", "20250317,230000,60", "20250319,010000,120"),
        ("date,time,runtime", "17.03.2025,23.00.00,60", "19.03.2025,01.00.00,120"),
        ("date,arrival,size", "2025-03-17 00:00:00,23:00,60", "2025-03-19 00:00:00,01:00,120"),
        ("day,arrival,runtime", "1,23:00:00,60", "3,01:00:00,120"),
        ("date,at,elapsed", "2025-03-17,23:00:00,0:01:00", "2025-03-19,01:00:00,0:02:00"),
        ("date,begin,end", "2025-03-17,23:00,23:01", "2025-03-19,01:00,01:02"),
        ("date,finished,runtime", "2025-03-17,23:01:00,60", "2025-03-19,01:02:00,120"),
        (
            "date,logged,runtime",
            "2025-03-17,2025-03-17T23:00,60",
            "2025-03-19,2025-03-19T01:00,120",
        ),
        (
            "end_date,end_time,start_date,start_time",
            "2025-03-17,23:01:00,2025-03-17,23:00:00",
            "2025-03-19,01:02:00,2025-03-19,01:00:00",
        ),
    ],
)
def test_a_time_of_day_takes_its_day_from_another_column(read, header, first, second):
    assert jobs_of(read(f"{header}\n{first}\n{second}\n")) == ([0, 26 * 3600], [60, 120])


@pytest.mark.parametrize(
    "text",
    [
        "weekday,time,runtime\nMon,09:00:00,1\nTue,08:00:00,1\n",
        "day,time,runtime\n31,09:00:00,1\n1,10:00:00,1\n",
        "month,day,time,runtime\n1,5,09:00:00,1\n2,7,10:00:00,1\n",
        "born,seen,time,runtime\n2001-01-01,2025-01-01,09:00:00,1\n",
    ],
)
def test_days_that_cannot_be_told_are_not_folded_into_one(refusal, text):
    assert "full dates" in refusal(text)


def test_days_that_may_have_been_folded_are_noted(read):
    assert "one day" in said(read("time,runtime\n09:00:00,1\n17:00:00,1\n09:05:00,1\n"))
    seconds = "date,arrival,runtime\n2025-03-17,60000,1\n2025-03-18,30000,1\n"
    assert "one day" in said(read(seconds))


def test_a_job_may_end_after_midnight(read):
    trace = read("date,start,end\n2025-03-17,23:59:00,00:02:00\n2025-03-18,08:00:00,07:59:00\n")
    assert (trace.sizes.tolist(), trace.skipped) == ([180], 1)
    assert "1 job to end on the next day" in said(trace)


@pytest.mark.parametrize(
    "text",
    [
        "wallclock,finished,started,queued\n900,105,5,0\n900,350,50,40\n",
        "submit,requested_time,job_start,job_end\n0,900,5,105\n40,900,50,350\n",
        "submit,walltime,walltime_used\n0,900,100\n40,900,300\n",
        "created,started,finished\n0,5,105\n40,50,350\n",
        "submit,walltime,start,end\n2025-01-01 10:00:00,1:00:00,2025-01-01 10:00:05,"
        "2025-01-01 10:01:45\n"
        "2025-01-01 10:00:40,1:00:00,2025-01-01 10:01:00,2025-01-01 10:06:00\n",
    ],
)
def test_time_used_beats_time_asked_for(read, text):
    assert jobs_of(read(text)) == ([0, 40], [100, 300])


def test_a_walltime_is_trusted_only_as_far_as_it_can_be_checked(read):
    assert read("submit,walltime,start,end\n0,100,5,105\n").notes == ()
    assert "time asked for" in said(read("submit,walltime\n0,100\n"))
    assert "--end-column" in said(read("submit,runtime,start,end\n0,900,5,105\n"))


@pytest.mark.parametrize(
    ("header", "row", "candidates"),
    [
        ("ts,latency,size", "1700000000,0.2,5120", "size, latency"),
        ("time,length,upstream (s)", "0,5120,0.2", "length, upstream (s)"),
        ("timestamp,size,request_time", "0,5120,0.2", "size, request_time"),
        ("timestamp,size,x", "0,5120,20ms", "size, x"),
        ("submit,walltime,time_spent", "0,900,100", "walltime, time_spent"),
        ("submit,runtime,actual_runtime", "0,900,100", "runtime, actual_runtime"),
        ("start,end,size", "2025-01-01 10:00:00,2025-01-01 10:00:09,5120", "--end-column"),
    ],
)
def test_a_size_with_a_rival_is_refused(refusal, header, row, candidates):
    assert candidates in refusal(f"{header}\n{row}\n")


@pytest.mark.parametrize("other", ["wait_time", "response_time", "estimated_runtime", "deadline"])
def test_other_times_are_no_rivals_of_a_size(read, other):
    trace = read(f"arrival,size,{other}\n0,2,3\n1,4,9\n")
    assert (trace.sizes.tolist(), trace.notes) == ([2, 4], ())


def test_a_rival_of_a_likely_time_is_only_noted(read):
    for text in ("arrival,size,cpu_time\n0,5,2\n", "time,size,took_ms\n0,5.5,2\n"):
        assert "choose another with --size-column" in said(read(text))


@pytest.mark.parametrize("name", ["output_tokens", "BytesSent", "size", "payload"])
def test_sizes_that_may_be_no_times_come_with_their_load(read, name):
    text = f"at,{name}\n2025-01-01 10:00:00,30\n2025-01-01 10:00:04,10\n"
    trace = read(text, size_column=name)
    assert (trace.sizes_are_times, trace.unit) == (False, "s")
    assert "a load of 5 on one server. Set the load with --load" in said(trace)
    scaled = read(text, size_column=name, size_unit="ms")
    assert (scaled.sizes_are_times, scaled.mean_size) == (True, pytest.approx(0.02))


def test_bare_times_have_no_unit(read):
    trace = read("arrival,size\n0,1\n")
    assert (trace.sizes_are_times, trace.unit) == (True, None)


SPANS = "in,go,out,took\n0,5,105,100\n40,50,350,300\n"


@pytest.mark.parametrize(
    ("columns", "arrivals", "sizes"),
    [
        ({"arrival": "in", "start": "go", "end": "out"}, [0, 40], [100, 300]),
        ({"start": "go", "end": "out"}, [0, 45], [100, 300]),
        ({"end": "out", "size": "took"}, [0, 45], [100, 300]),
        ({"start": "go", "size": "took"}, [0, 45], [100, 300]),
        ({"arrival": "in", "end": "out"}, [0, 40], [105, 310]),
    ],
)
def test_starts_and_ends_give_what_is_missing(read, columns, arrivals, sizes):
    trace = read(SPANS, **{f"{role}_column": name for role, name in columns.items()})
    assert jobs_of(trace) == (arrivals, sizes)
    assert ("spent waiting" in said(trace)) == (sizes == [105, 310])


def test_an_option_is_never_left_unused(refusal):
    assert "Leave one" in refusal(SPANS, start_column="go", end_column="out", size_column="took")
    assert "--end-column" in refusal(SPANS, arrival_column="in", start_column="go")


@pytest.mark.parametrize("end", ["completed_at", "job_finish_ts", "logged_end"])
def test_an_end_is_not_taken_for_the_arrival(read, end):
    trace = read(f"{end},duration_ms\n2025-01-01 10:00:10,9000\n2025-01-01 10:00:11,11000\n")
    assert jobs_of(trace) == ([0, 1], [11, 9])


def test_an_end_taken_for_a_size_is_pointed_out(read, refusal):
    assert "--end-column" in said(read("submit,duration\n1700000000,1700000090\n"))
    assert "--end-column" in said(read("submit,finish\n0,9\n5,7\n", size_column="finish"))
    assert "--end-column" in refusal("submit,x\n2025-01-01,2025-01-02\n", size_column="x")
    assert "--end-column" in refusal("arrival,departure\n0,9\n")


@pytest.mark.parametrize("extra", ["", ",class,estimate,dispatcher"])
def test_simulated_jobs_read_back_exactly(read, extra):
    rng = np.random.default_rng(0)
    arrivals, sizes = rng.exponential(1e4, 400).cumsum().tolist(), rng.exponential(1, 400).tolist()
    rows = [f"arrival,size,server,start,departure{extra}"]
    for job, (arrival, size) in enumerate(zip(arrivals, sizes, strict=True)):
        served = f"0,{arrival + 1!r},{arrival + 1 + 3 * size!r}" if job % 3 else "-1,,"
        rows.append(f"{arrival!r},{size!r},{served}" + (",short,2.5,1" if extra else ""))
    trace = read("\n".join(rows))
    assert (trace, trace.notes) == (Trace(arrivals, sizes), ())


DATED = "submit,runtime\n" + "".join(f"2025-03-0{day} 12:00:00{{0}},{day}\n" for day in range(1, 6))
EUROPEAN = "submit,runtime\n01/03/2025 12:00,1\n02/03/2025 12:00,2\n13/03/2025 12:00,3\n"


@pytest.mark.parametrize(
    ("text", "options", "kept"),
    [
        (DATED.format(""), {"since": "2025-03-02 12:00", "until": "2025-03-04T12:00"}, [2, 3, 4]),
        (DATED.format(""), {"since": date(2025, 3, 2), "until": datetime(2025, 3, 4)}, [2, 3]),
        (DATED.format("+09:00"), {"since": "2025-03-04 11:00"}, [4, 5]),
        (DATED.format("+09:00"), {"since": "2025-03-04 11:00Z"}, [5]),
        (DATED.format("Z"), {"since": "2025-03-04 13:00", "timezone": "Europe/Helsinki"}, [4, 5]),
        (EUROPEAN, {"since": "02/03/2025"}, [2, 3]),
        ("arrival,size\n10,1\n20,2\n30,3\n", {"since": 20}, [2, 3]),
        ("arrival_ms,size_s\n10,1\n20,2\n30,3\n", {"until": 20.5}, [1, 2]),
        ("submit,runtime\n1740800000,1\n1740900000,2\n", {"since": "2025-03-02"}, [2]),
        ("end,runtime\n20,15\n21,1\n", {"since": 10}, [1]),
        ("time,runtime\n08:00:00,1\n09:00:00,2\n", {"since": "08:30:00"}, [2]),
    ],
)
def test_a_period_keeps_the_jobs_that_arrive_in_it(read, text, options, kept):
    trace = read(text, **options)
    assert (trace.sizes.tolist(), trace.skipped) == (kept, text.count("\n") - 1 - len(kept))


@pytest.mark.parametrize(
    ("since", "message"),
    [
        ("2026-01-01", "runs from '2025-03-01 12:00:00' to '2025-03-05 12:00:00'"),
        ("5", "Write it like '2025-03-01 12:00:00'"),
        ("yesterday", "Write it like '2025-03-01 12:00:00'"),
        ("2025-03-02 10:00Z", "--timezone"),
    ],
)
def test_a_period_that_does_not_fit_is_refused(refusal, since, message):
    assert message in refusal(DATED.format(""), since=since)


def test_stray_jobs_far_from_the_rest_are_pointed_out(read):
    def notes(times):
        return said(read("arrival,size\n" + "".join(f"{time},1\n" for time in times)))

    usual = np.random.default_rng(0).exponential(1, 200).cumsum().tolist()
    assert notes(usual) == ""
    assert "to 9000. --since and --until" in notes([9000, *usual])
    assert "3 gaps" in notes([-3000, -2000, -1000, *usual])


def test_estimates_stay_with_their_jobs(read):
    text = "arrival_s,size_ms,guess\n9,500,1000\n0,250,\n5,0,70\n7,125,2000\n"
    trace = read(text, estimate_column="guess")
    np.testing.assert_array_equal(trace.estimates, [np.nan, 2, 1])
    assert "no estimate for 1 job" in said(trace)
    assert (trace.digest, read(text).estimates) == (read(text).digest, None)
    assert trace != read(text)
