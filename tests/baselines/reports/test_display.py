"""Results as data frames, as a notebook's tables, and in one line."""

import io
import subprocess
import sys
from dataclasses import replace
from html.parser import HTMLParser

import numpy as np
import pandas as pd
import pytest

from qenvs import load_scenario
from qenvs.baselines import compare, make_policy, simulate, sweep
from qenvs.baselines.results import sweep as sweeps

NASTY = "<script>alert(1)</script> $x$ & \x1b[2J" + "long " * 100
SMALL = {"jobs": 300, "workers": 1, "progress": False}


class Shown(HTMLParser):
    def __init__(self, found):
        super().__init__()
        self.tags, self.texts = [], []
        self.feed(found._repr_html_())
        self.text = " ".join(self.texts)

    def handle_starttag(self, tag, attrs):
        self.tags.append(tag)

    def handle_data(self, data):
        self.texts.append(data)


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    scenario = load_scenario("fcfs-exp", load=1.2).replace(name=NASTY)
    rough = replace(make_policy("lwl", scenario), approximations=("<i>a guess</i>",))
    folder = tmp_path_factory.mktemp("sweep")
    swept = sweep(scenario, {"load": [0.1, 1.2]}, "lwl,jsq", out=folder, replications=2, **SMALL)
    rows = swept.entries[1].comparison.results
    rows[:] = [replace(row, approximate=["<i>a guess</i>"]) for row in rows]
    return {
        "comparison": compare(scenario, {"lwl": rough, NASTY: "jsq"}, replications=1, **SMALL),
        "sweep": swept,
        "run": simulate(scenario, rough, jobs=300),
    }


@pytest.fixture(params=["comparison", "sweep", "run"])
def found(request, results):
    return results[request.param]


def test_the_table_has_the_marks_and_warnings_and_keeps_users_text_as_text(found):
    shown = Shown(found)
    assert "table" in shown.tags
    assert not {"script", "i"} & set(shown.tags)
    assert "lwl~!" in shown.texts
    assert all(part in shown.text for part in ("<script>alert(1)", "Unstable", "<i>a guess</i>"))


def test_the_tables_show_the_figures(results):
    comparison, swept, run = results.values()
    assert str(comparison["lwl"].cost_per_job) in Shown(comparison).texts
    texts = Shown(swept).texts
    at = texts.index(str(swept.estimate({"load": 0.1}, "jsq")))
    assert texts[at - 2 : at] == ["0.1", "jsq!"]  # so short a run has a warning
    assert f"{np.mean(run.jobs['departure'] - run.jobs['arrival']):.4g}" in Shown(run).texts
    assert f"{run.jobs['departure'][-1]:.7g}" in Shown(run.jobs).texts


def test_a_long_sweep_says_what_it_leaves_out(results, monkeypatch):
    monkeypatch.setattr(sweeps, "_MOST_ROWS", 3)
    monkeypatch.setattr(sweeps, "_MOST_NOTES", 1)
    shown = Shown(results["sweep"])
    assert shown.tags.count("tr") == 1 + 3
    assert all(part in shown.text for part in ("1 more rows", "more notes"))


def test_the_repr_is_one_short_line_that_tells_of_warnings(found, results):
    for text in (repr(found), repr(results["comparison"][NASTY])):
        assert len(text) < 250
        assert text.isprintable()
        assert "warning" in text


def test_the_data_frame_holds_what_the_csv_does(found):
    frame = found.to_pandas()
    read = pd.read_csv(io.StringIO(found.to_csv()), float_precision="round_trip")
    assert list(frame) == list(read)
    numbers = [name for name in read.select_dtypes("number") if name != "approximate"]
    pd.testing.assert_frame_equal(frame[numbers], read[numbers], check_exact=True)


def test_a_data_frame_is_a_copy(results):
    frame = results["run"].to_pandas()
    frame.loc[0, "size"] = -1.0
    assert results["run"].jobs["size"][0] > 0


def test_without_pandas_the_error_says_what_to_install(found, monkeypatch):
    monkeypatch.setitem(sys.modules, "pandas", None)
    with pytest.raises(ImportError, match="pip install pandas"):
        found.to_pandas()


def test_nothing_else_imports_pandas_or_ipython():
    code = (
        "import sys, qenvs.baselines as b; run = b.simulate('fcfs-exp', 'lwl', jobs=9);"
        "run._repr_html_(), run.to_csv(); print({'pandas', 'IPython'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
