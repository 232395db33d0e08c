"""A checkpoint: all that a run needs to go on, as plain arrays in one file."""

import json
from pathlib import Path
from typing import NamedTuple

import numpy as np

from qenvs.baselines.agents.saved import Card, Weights
from qenvs.errors import InputError, about
from qenvs.io.files import read_arrays, write_arrays
from qenvs.jit import Array

REMEDY = "Restore it, or start again with --overwrite."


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
    #: Which run it belongs to. Older checkpoints do not say.
    card: Card | None

    def write(self, path: Path) -> None:
        arrays = {"curve": np.array(self.curve)}
        arrays |= prefixed("kept", self.kept) | prefixed("learner", self.learner)
        if self.card:
            arrays["card"] = np.frombuffer(json.dumps(self.card.to_dict()).encode(), np.uint8)
        write_arrays(path, arrays)

    @classmethod
    def read(cls, path: Path) -> "Checkpoint":
        arrays = read_arrays(path, REMEDY)
        curve = arrays.get("curve", np.zeros(0))
        if curve.shape[1:] != (len(Point._fields),) or not len(curve):
            raise InputError(f"{path} is not a checkpoint of `qenvs train`. {REMEDY}")
        points = [Point(int(steps), *rest) for steps, *rest in curve.tolist()]
        with about(path):
            card = Card.from_stored(json.loads(bytes(arrays["card"]))) if "card" in arrays else None
        return cls(points, section("kept", arrays), section("learner", arrays), card)


def prefixed(prefix: str, arrays: dict[str, Array]) -> dict[str, Array]:
    return {f"{prefix}/{name}": array for name, array in arrays.items()}


def section(prefix: str, arrays: dict[str, Array]) -> dict[str, Array]:
    """The inverse of `prefixed`."""
    start = f"{prefix}/"
    return {name[len(start) :]: array for name, array in arrays.items() if name.startswith(start)}
