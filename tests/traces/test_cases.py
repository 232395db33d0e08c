"""Small logs that invite a wrong reading. `cases/expected.json` gives the right one, and why."""

import json
from pathlib import Path

import pytest

from qenvs.errors import InputError
from qenvs.traces import read_trace

FOLDER = Path(__file__).parent / "cases"
CASES = json.loads((FOLDER / "expected.json").read_text())


@pytest.mark.parametrize("case", CASES, ids=lambda case: " ".join([case["file"], *case["options"]]))
def test_a_case_reads_as_expected(case):
    flags, values = case["options"][::2], case["options"][1::2]
    options = {flag[2:].replace("-", "_"): value for flag, value in zip(flags, values, strict=True)}
    if case.get("refused"):
        with pytest.raises(InputError) as caught:
            read_trace(FOLDER / case["file"], **options)
        message = str(caught.value).removeprefix(str(FOLDER / case["file"]))
    else:
        trace = read_trace(FOLDER / case["file"], **options)
        expected = (case["jobs"], case["mean_size"], case["mean_gap"])
        assert (trace.jobs, trace.mean_size, trace.mean_gap) == pytest.approx(expected, rel=1e-12)
        message = " ".join(trace.notes)
    for words in case.get("message_has", ()):
        assert words in message
