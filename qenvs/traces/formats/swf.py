"""The Standard Workload Format of the Parallel Workloads Archive, version 2.2."""

import re
from collections.abc import Sequence

import numpy as np

from qenvs.traces.columns import Column, Floats, Mask
from qenvs.traces.table import Merge, Remarks, Rules, repeated

FIELDS = (
    "job number",
    "submit time",
    "wait time",
    "run time",
    "allocated processors",
    "average CPU time",
    "used memory",
    "requested processors",
    "requested time",
    "requested memory",
    "status",
    "user",
    "group",
    "executable",
    "queue",
    "partition",
    "preceding job",
    "think time",
)
_RUN_TIME, _STATUS = FIELDS.index("run time"), FIELDS.index("status")
_PARTIAL_RUN = "^[234]$"
_NUMBER = re.compile(r"[+-]?[0-9]+(?:[.,][0-9]+)*(?:[eE][+-]?[0-9]+)?")


def is_record(cells: Sequence[str], *, complete: bool) -> bool:
    """Whether the cells are SWF's numbers: all of them, or at least up to the run time."""
    count = len(FIELDS) if complete else _RUN_TIME + 1
    return len(cells) >= count and all(_NUMBER.fullmatch(cell) for cell in cells[:count])


class Workload(Rules):
    """A job that was stopped and resumed has a line for each part, and perhaps one for it all."""

    negative_is_missing = True

    def __init__(self, header: Sequence[str]) -> None:
        self.places = [0, _STATUS] if len(header) > _STATUS else []

    def unit_of(self, name: str) -> str | None:
        return "s" if name.endswith("time") else None

    def screen(self, columns: Sequence[Column], keep: Mask, remarks: Remarks) -> None:
        if columns and (partial := columns[1].matches(_PARTIAL_RUN)).any():
            jobs = columns[0].codes()
            summed_up = partial & np.isin(jobs, jobs[~partial])
            remarks.skip(keep, summed_up, "part of a checkpointed job")

    def combine(
        self, columns: Sequence[Column], keep: Mask, arrivals: Floats, sizes: Floats
    ) -> list[Merge]:
        if not (columns and (partial := columns[1].matches(_PARTIAL_RUN)).any()):
            return []
        jobs = repeated(columns[0].codes(), keep & partial)
        return [Merge(rows, sizes[rows].sum(), "further part of a preempted job") for rows in jobs]
