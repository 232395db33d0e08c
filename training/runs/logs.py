"""TensorBoard's event files. They are written in step, so that a full disk is an error here."""

import time
from importlib.util import find_spec
from pathlib import Path

from qenvs.io.files import unwritable, writable_folder
from qenvs.io.ownership import Origin, origin_of

LOGS, COST = "tensorboard", "selection/cost_per_job"


class Log:
    """One new event file in a run's folder."""

    def __init__(self, folder: Path) -> None:
        # TensorBoard reads the files in the order of their names.
        name = f"events.out.tfevents.{time.time():.6f}.qenvs"
        self._path = folder / LOGS / name

    def add(self, steps: int, cost: float, figures: dict[str, float]) -> None:
        if find_spec("tensorboard") is None:  # `search` trains without the extra that has it
            return
        from tensorboard.compat.proto.event_pb2 import Event
        from tensorboard.compat.proto.summary_pb2 import Summary
        from tensorboard.summary.writer.record_writer import RecordWriter

        scalars = {COST: cost, **figures}.items()
        values = [Summary.Value(tag=name, simple_value=float(value)) for name, value in scalars]
        events = [Event(wall_time=time.time(), step=steps, summary=Summary(value=values))]
        if not self._path.exists():
            writable_folder(self._path.parent)
            events.insert(0, Event(wall_time=time.time(), file_version="brain.Event:2"))
        try:
            with self._path.open("ab") as file:
                for event in events:
                    RecordWriter(file).write(event.SerializeToString())
        except OSError as error:
            raise unwritable(self._path, error) from None


def own_logs(folder: Path) -> list[Path]:
    """The event files that hold our curve. Others may share the folder, under like names."""

    def recognise(_: Path, start: bytes) -> Origin:
        return Origin.OURS if COST.encode() in start else Origin.FOREIGN

    files = folder.glob(f"{LOGS}/events.out.*")
    return [path for path in files if origin_of(path, recognise) is Origin.OURS]
