"""The job logs' names, which are also in `qenvs.model`."""

from qenvs.traces import Trace, TraceFile, read_trace

__all__ = ["Trace", "TraceFile", "read_trace"]
