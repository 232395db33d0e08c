"""Read the jobs of a trace file."""

import csv
from pathlib import Path

from qenvs.model.text import decode
from qenvs.model.traces.file import TraceFile
from qenvs.model.traces.trace import Origin, Trace


def read_jobs(file: TraceFile) -> Trace:
    rows = list(csv.DictReader(decode(Path(file.path).read_bytes(), file.encoding).splitlines()))
    arrival, size = file.arrival_column or "arrival", file.size_column or "size"
    return Trace(
        [float(row[arrival]) for row in rows],
        [float(row[size]) for row in rows],
        origin=Origin(file, "delimited", arrival, size),
    )
