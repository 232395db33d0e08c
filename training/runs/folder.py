"""A run's folder. Each file is replaced whole, so a kill at any moment leaves it usable."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from qenvs.baselines.agents.saved import CARD, WEIGHTS, Card, Weights
from qenvs.errors import InputError
from qenvs.io.files import (
    read_arrays,
    writable_folder,
    write_arrays,
    write_atomically,
    write_json,
)
from qenvs.jit import Array

CHECKPOINT, CURVE, PICTURE, LOGS = "checkpoint.npz", "curve.csv", "curve.png", "tensorboard"
#: The checkpoint goes first, so that it is never taken for that of a later run.
_OWN_FILES = (CHECKPOINT, WEIGHTS, CURVE, PICTURE, CARD)


class Point(NamedTuple):
    """A checkpoint on the learning curve: the true cost per job, on the selection seeds."""

    steps: int
    cpu_seconds: float
    cost: float
    ci95: float


class Checkpoint(NamedTuple):
    curve: list[Point]
    kept: Weights  #: the agent so far
    learner: dict[str, Array]


def holds_run(folder: Path) -> bool:
    return any((folder / name).exists() for name in _OWN_FILES)


def clear(folder: Path) -> None:
    """Remove what a run writes, and nothing else."""
    for path in (*(folder / name for name in _OWN_FILES), *folder.glob(f"{LOGS}/events.out.*")):
        path.unlink(missing_ok=True)


def write_card(folder: Path, card: Card) -> None:
    write_json(writable_folder(folder) / CARD, card.to_dict())


def write_checkpoint(folder: Path, checkpoint: Checkpoint) -> None:
    arrays = prefixed("kept", checkpoint.kept) | prefixed("learner", checkpoint.learner)
    write_arrays(folder / CHECKPOINT, {"curve": np.array(checkpoint.curve), **arrays})
    # These follow from the checkpoint, and a resumed run writes them again.
    write_arrays(folder / WEIGHTS, checkpoint.kept)
    rows = (f"{p.steps},{p.cpu_seconds:.1f},{p.cost:.6g},{p.ci95:.3g}" for p in checkpoint.curve)
    write_atomically(folder / CURVE, "\n".join([",".join(Point._fields), *rows, ""]))


def read_checkpoint(folder: Path) -> Checkpoint | None:
    path = folder / CHECKPOINT
    if not path.exists():
        if (folder / WEIGHTS).exists():
            raise InputError(f"{path} is missing, so this run cannot go on. Use --overwrite.")
        return None
    arrays = read_arrays(path)
    curve = arrays.get("curve", np.zeros(0))
    if curve.shape[1:] != (len(Point._fields),) or not len(curve):
        raise InputError(f"{path} is not a checkpoint of `qenvs train`. Use --overwrite.")
    points = [Point(int(steps), *rest) for steps, *rest in curve.tolist()]
    return Checkpoint(points, section("kept", arrays), section("learner", arrays))


def prefixed(prefix: str, arrays: dict[str, Array]) -> dict[str, Array]:
    return {f"{prefix}/{name}": array for name, array in arrays.items()}


def section(prefix: str, arrays: dict[str, Array]) -> dict[str, Array]:
    """The inverse of `prefixed`."""
    start = f"{prefix}/"
    return {name[len(start) :]: array for name, array in arrays.items() if name.startswith(start)}
