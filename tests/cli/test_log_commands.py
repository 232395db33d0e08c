"""From a log to a ranked report, a picture, and a number of servers."""

import runpy
from pathlib import Path

import numpy as np
import pytest
from helpers import random_log

from qenvs import InputError, Trace, read_trace
from qenvs.baselines import Sweep, compare, simulate, sweep
from qenvs.baselines.plots import plot_trace

make_log = runpy.run_path(str(Path(__file__).parents[2] / "examples/make_log.py"))["make_log"]


@pytest.fixture
def log(tmp_path):
    (tmp_path / "jobs.csv").write_text(make_log(days=4))
    return tmp_path / "jobs.csv"


def test_a_log_goes_to_a_ranked_report_in_one_command(qenvs, log, tmp_path):
    page = tmp_path / "report.html"
    flags = ("--servers", 4, "--split", 0.5, "--policies", "lwl,card", "--report", page)
    code, out, _ = qenvs("compare", "--trace", log, *flags)
    assert code == 0
    assert f"{log} on 4 servers at load" in out
    assert "later jobs in 5 blocks" in page.read_text()


def test_the_report_of_a_log_is_a_page_or_a_figure(qenvs, log, tmp_path):
    assert qenvs("trace", log, "--report", tmp_path / "log.html")[0] == 0
    assert "data:image/svg" in (tmp_path / "log.html").read_text()
    code, _, err = qenvs("trace", log, "--report", tmp_path / "log.txt")
    assert (code, ".png" in err) == (2, True)


def test_the_picture_of_poisson_arrivals_shows_their_rate_and_no_bursts():
    rate, work, tail, bursts = plot_trace(random_log(20_000, rate=3)).axes
    assert rate.patches[0].get_data().values.mean() == pytest.approx(3, rel=0.03)
    assert work.patches[0].get_data().values.mean() == pytest.approx(3, rel=0.04)
    sizes, shares = tail.lines[0].get_data()
    assert shares == pytest.approx(np.exp(-sizes), abs=0.015)
    assert bursts.lines[0].get_ydata()[:6] == pytest.approx(1, abs=0.06)
    with pytest.raises(InputError, match="at once"):
        plot_trace(Trace([0, 0], [1, 2]))


def test_a_sweep_over_the_servers_keeps_the_pace_and_answers_for_a_target(qenvs, log, tmp_path):
    out, flags = tmp_path / "sweep", ("--policies", "lwl", "--load", 1.5, "--workers", 1)
    code, _, err = qenvs("sweep", "--trace", log, "--vary", "servers=4:7:1", *flags, "--out", out)
    assert (code, "assumed" in err, "replayed once" in err) == (0, False, False)
    found = Sweep.read(out)
    assert [entry.comparison.load for entry in found] == pytest.approx([3 / n for n in range(4, 8)])
    jobs = simulate(None, "lwl", trace=read_trace(log), servers=5, load=0.6, progress=False).jobs
    target = 1.01 * np.quantile(jobs["departure"] - jobs["arrival"], 0.95)
    for most, answer in ((target, "lwl: 5"), (1, "lwl: over 7"), (1e6, "lwl: 4 or fewer")):
        code, text, _ = qenvs("plot", "servers", out, "--target", most, "--out", tmp_path / "n.svg")
        assert (code, answer in text) == (0, True)


def test_more_seeds_on_one_log_are_no_more_evidence(tmp_path):
    options = {"trace": random_log(2000), "split": 0.5, "progress": False, "workers": 1}
    found = sweep(None, {}, ["lwl", "pooled"], seeds=range(4), out=tmp_path, **options)
    alone = compare(None, ["lwl", "pooled"], **options)
    for name in ("lwl", "pooled"):
        assert found.estimate({}, name) == alone[name].cost_per_job
    assert found.entries[0].comparison[0].gap == alone[0].gap
    with pytest.raises(InputError, match="keep their pace"):
        sweep(None, {"servers": [2, 3], "load": [0.5]}, ["lwl"], out=tmp_path, **options)
