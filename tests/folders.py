"""Output folders for tests: those of version 0.1.0, small runs that resume them, and damage."""

import shutil
from pathlib import Path

from qenvs.baselines.studies import reproduce
from qenvs.baselines.sweeps import sweep
from qenvs.training import train

STORED = Path(__file__).parent / "stored"
#: The recipe of `stored/run-1`.
TINY = {"checkpoints": 2, "selection_jobs": 100, "keep": "last", "hidden": [4]}
TINY |= {"num_envs": 4, "rollout": 16, "batch_size": 32}


def _keep_first(path, count):
    path.write_bytes(path.read_bytes()[:count])


DAMAGE = {
    "halved": lambda path: _keep_first(path, path.stat().st_size // 2),
    "cut early": lambda path: _keep_first(path, 9),
    "emptied": lambda path: _keep_first(path, 0),
    "zeroed": lambda path: path.write_bytes(bytes(path.stat().st_size)),
    "removed": Path.unlink,
}


def stored(name, tmp_path):
    return shutil.copytree(STORED / name, tmp_path / name)


def contents(folder):
    files = (path for path in folder.rglob("*") if path.is_file())
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in files}


def small_sweep(out, scenario="fcfs-exp", loads=(0.3, 0.6), policies="lwl,jsq", **options):
    """By default, the sweep of `stored/sweep-1`."""
    options = {"jobs": 2000, "replications": 3, "workers": 1, "progress": False, **options}
    return sweep(scenario, {"load": loads}, policies, out=out, **options)


def small_study(out):
    """The study of `stored/study-1`."""
    return reproduce(STORED / "study-1" / "own.toml", out=out, workers=1, progress=False)[0]


def small_run(out, recipe=None, **options):
    """By default, the run of `stored/run-1`."""
    options = {"steps": 128, "progress": False, **options}
    return train("fcfs-exp", out=out, recipe=TINY | (recipe or {}), **options)


def without_drawing(monkeypatch):
    """The figures, and the rules' costs in them, take longer than these runs."""
    from qenvs.baselines.experiments.studies import reproduction
    from qenvs.io.files import write_atomically
    from qenvs.training.runs import loop

    def draw(*arguments):
        write_atomically(arguments[-1], (STORED / "study-1" / "own" / "figure.png").read_bytes())

    monkeypatch.setattr(loop, "draw_curve", draw)
    monkeypatch.setattr(loop, "baseline_costs", lambda _: {})
    monkeypatch.setattr(reproduction, "save_figure", draw)
    monkeypatch.setattr(reproduction.charts, "curves", lambda *_: None)
