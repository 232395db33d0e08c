"""Each file that is read back is cut short, emptied or removed, and the disk fills up.

The product recovers, or names the file and a remedy that works. Nothing else is lost.
"""

import errno
import itertools
import os
import shutil

import numpy as np
import pytest
from folders import (
    DAMAGE,
    STORED,
    TINY,
    contents,
    small_run,
    small_study,
    small_sweep,
    stored,
    without_drawing,
)
from tensorboard.summary.writer.record_writer import RecordWriter

from qenvs import InputError, Scenario
from qenvs.baselines import Comparison, make_policy
from qenvs.baselines.optimum import solve
from qenvs.baselines.plots import plot_cost, write_report
from qenvs.baselines.runner import cache
from qenvs.baselines.sweeps import Sweep
from qenvs.training import train


@pytest.fixture(autouse=True)
def _quickly(monkeypatch):
    without_drawing(monkeypatch)


def damaged_copies(folder, damage, pattern="**/*"):
    """For each file, its name and a copy of the folder in which it is damaged."""
    files = sorted(path for path in folder.glob(pattern) if path.is_file())
    assert files
    for at, file in enumerate(files):
        copy = shutil.copytree(folder, folder.with_name(f"copy-{at}"))
        name = file.relative_to(folder).as_posix()
        DAMAGE[damage](copy / name)
        yield name, copy


def fill_disk(patch, after):
    """The disk takes so many more files. Returns the list of those refused."""
    left, refused = iter(range(after)), []

    def fsync(descriptor):
        if next(left, None) is None:
            os.ftruncate(descriptor, 5)
            refused.append(descriptor)
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    patch.setattr(os, "fsync", fsync)
    return refused


SOLVED = {
    "optimum": lambda: solve(Scenario(load=0.4), points=16).values.tolist(),
    "tuned parameters": lambda: make_policy("dice", Scenario(load=0.4)).details,
}


@pytest.mark.parametrize("kind", SOLVED)
def test_a_stored_solution_is_computed_again(tmp_path, monkeypatch, kind):
    monkeypatch.setattr(cache, "cache_folder", lambda _: tmp_path)
    # What is found matters less here than that it is found again.
    monkeypatch.setattr(
        "qenvs.baselines.policies.tuned.search",
        lambda _, free: ({name: np.mean(ends[:2]) for name, ends in free.items()}, 0.0),
    )
    with monkeypatch.context() as patch:
        refused = fill_disk(patch, 0)
        first = SOLVED[kind]()
    assert refused
    assert contents(tmp_path) == {}
    assert SOLVED[kind]() == first
    (file,) = tmp_path.iterdir()
    size = file.stat().st_size
    for damage in DAMAGE.values():
        damage(file)
        assert (SOLVED[kind](), file.stat().st_size) == (first, size)


@pytest.mark.parametrize("damage", DAMAGE)
@pytest.mark.parametrize("run", [small_sweep, small_study])
def test_repeating_a_sweep_or_a_study_mends_any_file(tmp_path, run, damage):
    run(tmp_path / "whole")
    whole = contents(tmp_path / "whole")
    for name, copy in damaged_copies(tmp_path / "whole", damage):
        cells = {path: path.stat().st_ino for path in copy.glob("cells/*") if path != copy / name}
        run(copy)
        assert contents(copy) == whole, name
        assert {path: path.stat().st_ino for path in cells} == cells


@pytest.mark.parametrize("damage", ["halved", "removed"])
def test_a_sweep_trains_a_damaged_agent_again(tmp_path, damage):
    options = {"loads": [0.5], "policies": "lwl", "algos": "ppo", "trainer": train}
    options["training"] = {"steps": 64, "recipe": TINY}
    first = small_sweep(tmp_path / "whole", **options)
    for _, copy in damaged_copies(tmp_path / "whole", damage, "agents/*/[aw]*"):
        again = small_sweep(copy, **options)
        assert (again, again.computed) == (first, 1)
        make_policy(f"agent:{copy / again.entries[0].agents['ppo']}")


@pytest.mark.parametrize("damage", DAMAGE)
def test_damaged_results_are_refused_by_every_reader(tmp_path, damage):
    folder = stored("sweep-1", tmp_path)
    swept, compared = folder / "results.json", tmp_path / "compared.json"
    shutil.copy(STORED / "results-1.json", compared)
    DAMAGE[damage](swept)
    DAMAGE[damage](compared)
    report = tmp_path / "report.html"
    report.write_text("the last one")
    for path, own in ((folder, Sweep.read), (swept, Sweep.read), (compared, Comparison.read)):
        for read in (own, plot_cost, lambda source: write_report(source, report)):
            with pytest.raises(InputError, match=f"{path.name}.*(epeat the sweep|Give a file)"):
                read(path)
    assert report.read_text() == "the last one"


@pytest.mark.parametrize(
    ("damage", "is_old"), [*((damage, False) for damage in DAMAGE), ("halved", True)]
)
def test_a_run_resumes_or_names_what_it_lacks(tmp_path, damage, is_old):
    whole = stored("run-1", tmp_path)
    if not is_old:
        small_run(whole, resume=True)
    weights = contents(whole)["weights.npz"]
    for name, copy in damaged_copies(whole, damage):
        if name in ("agent.json", "weights.npz"):
            with pytest.raises(InputError, match=f"{name}.*Restore it"):
                make_policy(f"agent:{copy}")
        else:
            make_policy(f"agent:{copy}")
        if name == "checkpoint.npz" or (is_old and name == "agent.json"):
            before = contents(copy)
            with pytest.raises(InputError, match=f"{name}.*--overwrite"):
                train(out=copy, resume=True, progress=False)
            assert contents(copy) == before
            small_run(copy, steps=64, overwrite=True)
        else:
            assert len(train(out=copy, resume=True, progress=False).curve) == 3
            assert contents(copy)["weights.npz"] == weights
        make_policy(f"agent:{copy}")


def disks_that_fill(monkeypatch, start, run):
    """Copies of `start` in which `run` met a full disk: at its first file, its second, …"""
    for room in itertools.count():
        copy = shutil.copytree(start, start.with_name(f"room-{room}"))
        with monkeypatch.context() as patch:
            refused, message = fill_disk(patch, room), ""
            try:
                run(copy)
            except InputError as error:
                message = str(error)
        if not refused:
            assert room > 2
            return
        assert str(copy) in message
        assert "No space left on device). Choose another place, or make room." in message
        assert [name for name in contents(copy) if "partial" in name or "incoming" in name] == []
        yield copy


@pytest.mark.parametrize("run", [small_sweep, small_study])
def test_a_sweep_or_a_study_goes_on_after_a_full_disk(tmp_path, monkeypatch, run):
    run(tmp_path / "whole")
    (tmp_path / "empty").mkdir()
    whole = contents(tmp_path / "whole")
    for copy in disks_that_fill(monkeypatch, tmp_path / "empty", run):
        assert contents(copy).items() < whole.items()
        run(copy)
        assert contents(copy) == whole


@pytest.mark.parametrize(
    "options", [{"resume": True, "steps": 192}, {"overwrite": True, "steps": 64}]
)
def test_a_full_disk_leaves_an_agent_and_a_run_that_resumes(tmp_path, monkeypatch, options):
    start = stored("run-1", tmp_path)
    for copy in disks_that_fill(monkeypatch, start, lambda out: small_run(out, **options)):
        make_policy(f"agent:{copy}")
        assert train(out=copy, resume=True, progress=False).kept.steps >= 64


def test_a_full_disk_under_the_logs_is_named(tmp_path, monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    with monkeypatch.context() as patch:
        patch.setattr(RecordWriter, "write", full)
        with pytest.raises(InputError, match=r"events\.out.*make room"):
            small_run(tmp_path)
    assert small_run(tmp_path, resume=True).kept.steps == 128
