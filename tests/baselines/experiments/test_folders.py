"""Sweeps and studies replace only their own files, and two sweeps never share a folder."""

import io
import json

import pytest
from folders import DAMAGE, STORED, contents, small_study, small_sweep, stored
from PIL import Image

from qenvs import InputError
from qenvs.baselines import Comparison, compare
from qenvs.baselines.experiments.sweeps import cells
from qenvs.baselines.sweeps import Sweep, sweep

COMPARED = (STORED / "results-1.json").read_bytes()
THE_RECORD_IS = DAMAGE | {"garbled": lambda path: path.write_bytes(b"\xff\x01 noise")}


def photo():
    content = io.BytesIO()
    Image.new("RGB", (2, 2)).save(content, "png")
    return content.getvalue()


def assert_refused_untouched(folder, run, cause):
    before = contents(folder)
    with pytest.raises(InputError, match=cause):
        run(folder)
    assert contents(folder) == before


@pytest.mark.parametrize(
    "mine",
    [
        {"sweep.json": b'{"lr": [0.1]}', "results.csv": b"lr,loss\n0.1,3\n"},
        {"sweep.json": b'{"format": 1, "version": "2"}'},
        {"sweep.json": b"[1, 2]"},
        {"sweep.json": b"{ // not quite JSON\n}"},
        {"sweep.json": b""},
        {"sweep.json": b"{}", "results.json": COMPARED},
        {"sweep.json": b'{"lr": 1}', "cells/mine.json": b"{}"},
        {"cells": b"my cells"},
    ],
)
def test_a_sweep_spares_a_users_files(tmp_path, mine):
    for name, content in mine.items():
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_bytes(content)
    with pytest.raises(InputError, match=f"{next(iter(mine))}.*(Move|Rename)"):
        small_sweep(tmp_path)
    assert mine.items() <= contents(tmp_path).items()


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("results.csv", b"lr,loss\n"),
        ("results.csv", Comparison.read(STORED / "results-1.json").to_csv().encode()),
        ("results.json", COMPARED),
    ],
    ids=["a table", "the table of compare", "the JSON of compare"],
)
def test_a_sweep_spares_a_users_file_in_its_own_folder(tmp_path, name, content):
    folder = stored("sweep-1", tmp_path)
    (folder / name).write_bytes(content)
    assert_refused_untouched(folder, small_sweep, name)


def test_a_sweep_may_gain_and_lose_its_parameters(tmp_path):
    options = {"out": tmp_path, "jobs": 200, "workers": 1, "progress": False}
    for parameters in ({}, {"load": [0.5]}, {"size.mean": [2]}, {}):
        found = sweep("fcfs-exp", parameters, "lwl", **options)
        assert (tmp_path / "results.csv").read_text() == found.to_csv()


def test_a_file_that_comes_during_a_sweep_is_spared_and_so_are_the_cells(tmp_path, monkeypatch):
    def meanwhile(*arguments, **options):
        (tmp_path / "results.csv").write_text("mine")
        return compare(*arguments, **options)

    monkeypatch.setattr(cells, "compare", meanwhile)
    with pytest.raises(InputError, match=r"results\.csv"):
        small_sweep(tmp_path)
    assert (tmp_path / "results.csv").read_text() == "mine"
    (tmp_path / "results.csv").unlink()
    assert small_sweep(tmp_path).computed == 0


def test_a_users_sweep_json_in_a_sweeps_folder_stays_and_blocks_nothing(tmp_path):
    folder = stored("sweep-1", tmp_path)
    (folder / "sweep.json").write_text('{"lr": 1}')
    assert small_sweep(folder).computed == 0
    assert small_sweep(folder, loads=[0.4]).computed == 2
    assert (folder / "sweep.json").read_text() == '{"lr": 1}'


@pytest.mark.parametrize("damage", THE_RECORD_IS)
@pytest.mark.parametrize("is_old", [True, False])
@pytest.mark.parametrize("has_results", [True, False])
def test_a_lost_record_admits_its_own_sweep_and_no_other(tmp_path, damage, is_old, has_results):
    folder = stored("sweep-1", tmp_path)
    if not is_old:
        small_sweep(folder)
    if not has_results:  # as when it was killed
        for path in folder.glob("results.*"):
            path.unlink()
    THE_RECORD_IS[damage](folder / "sweep.json")
    is_bare = is_old and not has_results and damage == "removed"
    for other in [] if is_bare else [{"scenario": "fcfs-uniform"}, {"jobs": 3000}, {"warmup": 7}]:
        assert_refused_untouched(folder, lambda out, own=other: small_sweep(out, **own), "another")
    found = small_sweep(folder)
    assert found.computed == 0
    assert found.table() == Sweep.read(STORED / "sweep-1").table()
    assert_refused_untouched(folder, lambda out: small_sweep(out, jobs=3000), "jobs = 2000")
    if damage != "garbled":
        mended, first = (
            json.loads(contents(own)["sweep.json"]) for own in (folder, STORED / "sweep-1")
        )
        assert mended | {"version": first["version"]} == first


def test_a_cell_in_common_does_not_admit_another_scenario(tmp_path):
    folder = stored("sweep-1", tmp_path)
    (folder / "sweep.json").unlink()
    other = json.loads((folder / "results.json").read_text())["scenario"] | {"load": 0.123}
    assert_refused_untouched(folder, lambda out: small_sweep(out, other), "another scenario")


def test_results_whose_cells_are_gone_are_not_replaced_by_another_sweeps(tmp_path):
    folder = stored("sweep-1", tmp_path)
    for cell in folder.glob("cells/*"):
        cell.unlink()
    assert_refused_untouched(folder, lambda out: small_sweep(out, "fcfs-uniform"), "another")
    assert small_sweep(folder).computed == 4


@pytest.mark.parametrize("beside_a_study", [False, True])
@pytest.mark.parametrize(
    ("name", "content"),
    [("data.csv", b"x,y\n1,2\n"), ("claims.json", b'{"claims": []}'), ("figure.png", photo())],
    ids=["data", "claims", "figure"],
)
def test_a_study_spares_a_users_files(tmp_path, name, content, beside_a_study):
    folder = stored("study-1", tmp_path) if beside_a_study else tmp_path
    (folder / "own").mkdir(exist_ok=True)
    (folder / "own" / name).write_bytes(content)
    assert_refused_untouched(folder, small_study, f"{name}.*Move it")


def test_a_figure_alone_is_the_users_even_if_we_drew_it(tmp_path):
    folder = stored("study-1", tmp_path)
    for name in ("data.csv", "claims.json"):
        (folder / "own" / name).unlink()
    assert_refused_untouched(folder, small_study, r"figure\.png")


def test_a_stored_study_resumes_and_its_new_files_are_recognised_in_turn(tmp_path, monkeypatch):
    folder = stored("study-1", tmp_path)
    monkeypatch.setattr(cells, "compare", None)
    assert small_study(folder).failures == small_study(folder).failures == []
    assert contents(folder).keys() == contents(STORED / "study-1").keys()
