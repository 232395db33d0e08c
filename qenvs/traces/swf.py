"""The Standard Workload Format of the Parallel Workloads Archive, version 2.2."""

import re
from collections.abc import Sequence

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
_PARTIAL_RUNS = frozenset("234")
_NUMBER = re.compile(r"[+-]?[0-9]+(?:[.,][0-9]+)*(?:[eE][+-]?[0-9]+)?")


def is_record(cells: Sequence[str], *, complete: bool) -> bool:
    """Whether the cells are SWF's numbers: all of them, or at least up to the run time."""
    count = len(FIELDS) if complete else _RUN_TIME + 1
    return len(cells) >= count and all(_NUMBER.fullmatch(cell) for cell in cells[:count])


def reason_to_skip(row: Sequence[str]) -> str | None:
    """A checkpointed job has a line for the whole of it, and then one for each part."""
    partial = len(row) > _STATUS and row[_STATUS] in _PARTIAL_RUNS
    return "part of a checkpointed job" if partial else None
