"""Numbers, durations, dates and units."""

import pytest


def arrivals(*cells, size="size"):
    return f"arrival\t{size}\n" + "".join(f"{cell}\t1\n" for cell in cells)


@pytest.mark.parametrize(
    "spelling",
    [
        "2024-03-14T18:05:09",
        "2024/3/14 18:05:09.000",
        "14.03.2024 18.05.09",
        "14/03/2024, 18:05:09",
        "3/14/24 6:05:09 PM",
        "14-Mar-24 18:05:09",
        "March 14, 2024 at 6:05:09 p.m.",
        "Thu Mar 14 18:05:09 2024",
        "2024年3月14日 18:05:09",
        "20240314T180509",
        "20240314180509",
    ],
)
def test_date_spellings(read, spelling):
    assert read(arrivals("2024-03-13", spelling)).arrivals[1] == 86400 + 65109


@pytest.mark.parametrize(
    "spelling",
    [
        "2024-03-14T12:00:00Z",
        "2024-03-14 17:30+05:30",
        "2024-03-14 07:00:00-05",
        "2024-03-14 13:00:00 CET",
        "2024-03-14 14:00:00 UTC+2",
        "2024-03-14T13:00:00+01:00[Europe/Paris]",
        "14/Mar/2024:04:00:00 -0800",
        "Thu, 14 Mar 2024 12:00:00 GMT",
        "Thu Mar 14 05:00:00 PDT 2024",
    ],
)
def test_time_zones(read, spelling):
    assert read(arrivals("2024-03-14 00:00 UTC", spelling)).arrivals[1] == 12 * 3600


def test_a_named_zone_allows_for_summer_time(read):
    text = arrivals("2024-03-31 02:30", "2024-03-31 04:30")
    assert read(text).mean_gap == 7200
    assert read(text, timezone="Europe/Helsinki").mean_gap == 3600


def test_local_and_zoned_times_mix_only_with_a_zone(read, refusal):
    text = arrivals("2024-01-01 10:00Z", "2024-01-01 13:00")
    assert "Line 3, column 'arrival'" in refusal(text)
    assert "--timezone" in refusal(text)
    assert read(text, timezone="Europe/Helsinki").mean_gap == 3600


def test_day_against_month_is_never_guessed(read, refusal):
    text = arrivals("01/01/2024", "01/02/2024")
    assert "Line 3, column 'arrival': '01/02/2024'" in refusal(text)
    assert "--date-order dmy or --date-order mdy" in refusal(text)
    assert read(text, date_order="dmy").mean_gap == 31 * 86400
    assert read(text, date_order="MDY").mean_gap == 86400
    assert read(text + "01/13/2024\t1\n").arrivals.tolist() == [0, 86400, 12 * 86400]


def test_date_and_time_may_be_two_columns(read):
    assert read("Date,Time,Size\n2024-01-01,23:59,1\n2024-01-02,00:01,1\n").mean_gap == 120


@pytest.mark.parametrize(
    ("cells", "options"),
    [
        (("2023-11-16 18:17:03.000000001", "2023-11-16 18:17:03.000000004"), {}),
        (("1700000000.000000001", "1700000000.000000004"), {}),
        (("1700000000000000001", "1700000000000000004"), {"arrival_unit": "ns", "size_unit": "s"}),
    ],
)
def test_time_stamps_keep_every_digit(read, cells, options):
    assert read(arrivals(*cells), **options).mean_gap == pytest.approx(3e-9, rel=1e-12, abs=0)


@pytest.mark.parametrize(
    ("spelling", "seconds"),
    [
        ("26:03:04", 93784),
        ("1-02:03:04", 93784),
        ("1 day, 2:03:04", 93784),
        ("1 days 02:03:04.5", 93784.5),
        ("1.02:03:04", 93784),
        ("P1DT2H3M4S", 93784),
        ("03:04.25", 184.25),
        ("1h 30min", 5400),
        ("1m2.5s", 62.5),
        ("250 µs", 0.00025),
        ("1,5 hours", 5400),
    ],
)
def test_duration_spellings(read, spelling, seconds):
    assert read(f"arrival;size\n0;{spelling}\n1;0\n").sizes.tolist() == [seconds]


def test_a_clock_of_two_parts_needs_its_unit(read, refusal):
    text = "arrival_s,size\n0,12:30\n"
    assert "--size-unit s or --size-unit min" in refusal(text)
    assert read(text, size_unit="s").mean_size == 750
    assert read(text, size_unit="min").mean_size == 45000


@pytest.mark.parametrize("number", ["1,234", "1.234"])
def test_a_decimal_mark_in_doubt_is_never_guessed(read, refusal, number):
    text = f"arrival;size\n0;{number}\n"
    assert f"Line 2, column 'size': '{number}'" in refusal(text)
    assert "--decimal point or --decimal comma" in refusal(text)
    assert {read(text, decimal=mark).mean_size for mark in ("point", "comma")} == {1.234, 1234}


def test_one_clear_number_settles_the_decimal_mark(read):
    assert read("arrival;size\n0,125;1,234\n").mean_size == 1.234


def test_three_decimals_are_usual_without_semicolons(read):
    assert read("arrival,size\n0,1.234\n").notes == ()
    assert "--decimal comma" in read("arrival\tsize\n0\t1.234\n").notes[0]


def test_units_in_the_header_are_turned_into_seconds(read):
    trace = read("Arrival (min),runTimeMs\n1,500\n3,250\n")
    assert (trace.arrivals.tolist(), trace.sizes.tolist()) == ([0, 120], [0.5, 0.25])


def test_a_doubtful_unit_is_noted_when_both_columns_are_bare(read):
    assert "since 1970" in read(arrivals("1700000000000")).notes[0]


def test_times_of_day_that_wrap_are_noted(read):
    assert any("midnight" in note for note in read(arrivals("23:59:00", "00:01:00")).notes)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (arrivals("2024-01-01", "2024-02-30"), "Line 3, column 'arrival': '2024-02-30' is not a"),
        (arrivals("2024-01-01 25:00"), "not a full, valid date"),
        (arrivals("Mar 14 18:05:09"), "not a full, valid date"),
        (arrivals("2024-01-01", "17"), "'17' is not a date like '2024-01-01'"),
        (arrivals("13/01/2024", "01/13/2024"), "does not fit the order dmy"),
        (arrivals("1.5", "2,5"), "'2,5' is not a number with a decimal point"),
        (arrivals("5", "3 ms"), "'5' has no unit, unlike '3 ms'"),
        (arrivals("1:75:00"), "a part of 60 or more"),
        (arrivals("1e999"), "too large"),
        (arrivals("5M"), "not a number or a duration"),
        (arrivals("1", size="size_ms"), "Give one with --arrival-unit"),
        (arrivals("45352.25", size="size_s"), "a spreadsheet's days"),
        (arrivals("1700000000000", size="size_s"), "since 1970"),
        ("arrival,size\n0,2024-01-01\n", "choose another column with --size-column"),
    ],
)
def test_bad_values_get_a_clear_message(refusal, text, message):
    assert message in refusal(text)
