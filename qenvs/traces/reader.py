"""Read a log from end to end: table, columns, values, jobs."""

from dataclasses import replace
from typing import Any

import numpy as np

from qenvs.errors import InputError
from qenvs.traces.formats import sacct
from qenvs.traces.formats.detection import open_table
from qenvs.traces.formats.frames import frame_table
from qenvs.traces.jobs import JobReader
from qenvs.traces.options import Options
from qenvs.traces.roles.choice import choose_columns
from qenvs.traces.table import Remarks, Rules, Table
from qenvs.traces.trace import Origin, Source, Trace


def read_file(source: Source, options: Options) -> Trace:
    remarks = Remarks()
    with open_table(source.path, options, remarks) as table:
        return _read(table, options, remarks, source)


def read_frame(frame: Any, options: Options) -> Trace:
    return _read(frame_table(frame), options, Remarks(), None)


def _read(table: Table, options: Options, remarks: Remarks, source: Source | None) -> Trace:
    if not table.names:
        raise InputError("The table has no columns. It needs some such as 'arrival' and 'size'.")
    if type(table.rules) is Rules and sacct.is_header(table.names):
        table = replace(table, rules=sacct.Accounting(table.names))
    choice = choose_columns(table, options, remarks.notes)
    places = list({*choice.places.values(), *choice.days.values(), *table.rules.places})
    columns = dict(zip(places, table.load(places), strict=True))
    # An overflow gives an infinity, which is then refused with its place.
    with np.errstate(over="ignore", invalid="ignore"):
        jobs = JobReader(table, choice, columns, options, remarks).read()
    del columns
    origin = Origin(
        source=source,
        format=table.format,
        arrival_column=jobs.arrival_column,
        size_column=jobs.size_column,
        estimate_column=None if jobs.estimates is None else table.names[choice.places["estimate"]],
        skipped=tuple(remarks.skipped.most_common()),
        notes=tuple(filter(None, [remarks.on_skipped(), *remarks.notes])),
        unit=jobs.unit,
        sizes_are_times=jobs.sizes_are_times,
    )
    return Trace(jobs.arrivals, jobs.sizes, jobs.estimates, origin=origin)
