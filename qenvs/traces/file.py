"""A job log on disk."""

import os
from typing import Any

from qenvs.errors import about
from qenvs.traces.options import Options
from qenvs.traces.trace import Trace


class TraceFile(Options):
    """A job log. Every option is needed only where the file leaves doubt.

    Attributes:
        path: Delimited text, SWF or the output of Slurm's sacct, plain or gzipped.
        arrival_column: The name of the column of arrival times, or its position from 1.
        size_column: Likewise for the sizes.
        arrival_unit: The unit of arrival times that carry none. They are turned into seconds.
        size_unit: Likewise for the sizes.
        date_order: The order of day, month and year in a date such as 01/02/2024.
        decimal: The decimal mark in a number such as 1,234.
        timezone: The zone of times that carry none, such as "Europe/Helsinki".
        encoding: The text encoding, such as "cp1251".
    """

    def read(self) -> Trace:
        """Read the file as it is now."""
        # Imported here, so that a program without traces does not pay for the parsers.
        from qenvs.traces.reader import read_jobs

        with about(self.path):
            return read_jobs(self)


def read_trace(path: str | os.PathLike[str], **options: Any) -> Trace:
    """Read a job log. The options are those of `TraceFile`."""
    return TraceFile(path=path, **options).read()
