"""Job logs: `read_trace` turns a file into a `Trace` of arrival times and sizes."""

from qenvs.traces.file import TraceFile, read_trace
from qenvs.traces.trace import Trace

__all__ = ["Trace", "TraceFile", "read_trace"]
