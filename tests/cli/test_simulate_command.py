import numpy as np
import pytest

from qenvs.baselines import simulate

LOSSY = """
load = 0.9
costs = { response = 1, blocking = 1 }
servers = [{ count = 2, capacity = 2 }]
classes = [{ rate = 1 }, { rate = 2 }]
"""


def test_the_files_hold_the_very_numbers_of_the_run(qenvs, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "lossy.toml").write_text(LOSSY)
    flags = "--jobs 300 --seed 2 --out jobs.csv --timeline new/means.csv --width 4 --plot a.svg"
    code, out, _ = qenvs("simulate", "lossy.toml", "--policy", "jsq", *flags.split())
    run = simulate("lossy.toml", "jsq", jobs=300, seed=2)
    assert (code, out) == (0, f"{run}\n")
    head, *lines = (tmp_path / "jobs.csv").read_text().splitlines()
    assert head == "arrival,size,server,start,departure,class"
    assert sum(",-1,,," in line for line in lines) == np.sum(run.jobs["server"] == -1) > 0
    for file, columns in {"jobs.csv": run.jobs, "new/means.csv": run.timeline(4)}.items():
        read = np.genfromtxt(file, delimiter=",", skip_header=1)
        np.testing.assert_array_equal(read.T, list(columns.values()))
    assert "mean over 4" in (tmp_path / "a.svg").read_text()


def test_a_log_is_replayed_and_never_replaced(qenvs, tmp_path):
    log, text = tmp_path / "log.csv", "when,a,b\n10,9,1\n10.5,9,2\n10.75,9,0\n10.75,9,3\n"
    log.write_text(text)
    flags = ("--policy", "lwl", "--trace", log, "--arrival-column", "when", "--size-column", "b")
    code, _, err = qenvs("simulate", *flags, "--out", tmp_path / "jobs.csv")
    assert (code, "skipped" in err.lower()) == (0, True)
    assert (tmp_path / "jobs.csv").read_text().split() == [
        "arrival,size,server,start,departure",
        "0.0,1.0,0,0.0,1.0",
        "0.5,2.0,1,0.5,2.5",
        "0.75,3.0,0,1.0,4.0",
    ]
    code, _, err = qenvs("simulate", *flags, "--out", log)
    assert (code, "would replace the job log" in err, log.read_text()) == (2, True, text)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("", "--policy"),
        ("--policy lwk", "Did you mean 'lwl'"),
        ("--policy lwl,jsq", "one policy"),
        ("--policy lwl --jobs 99999999999", "past the limit"),
        ("--policy lwl --out mine.toml", "must end in .csv"),
        ("--policy lwl --out a.csv --plot a.gif", "must end in .png"),
        ("--policy lwl --out a.csv --timeline a.csv", "would replace"),
        ("--policy lwl --width 3", "Add --timeline"),
        ("--policy lwl --width 0 --plot a.png", "--width must be"),
    ],
)
def test_bad_input_is_refused_before_anything_is_written(
    qenvs, flags, message, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    code, out, err = qenvs("simulate", *flags.split())
    assert (code, out, list(tmp_path.iterdir())) == (2, "", [])
    assert message in err
