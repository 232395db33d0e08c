"""Formats that are recognised but not read, and how to get a log out of each."""

import re
from collections.abc import Sequence

from qenvs.errors import InputError

_AS_CSV = "Export the table of jobs as CSV."
_AS_PARQUET = "Load it, and save the table as Parquet or pass it to read_trace."
_UNPACK = "Unpack it, or pack the log with gzip, bzip2, xz, zstd, zip or tar."
_BINARY = (
    (rb"\xd0\xcf\x11\xe0", "an Excel workbook", "Open it, and save it as CSV."),
    (rb"SQLite format 3\0", "an SQLite database", "Export the jobs with sqlite3 -header -csv."),
    (rb"ARROW1\0|FEA1", "an Arrow (Feather) file", _AS_PARQUET),
    (rb"ORC[\0-\x1f]", "an ORC file", _AS_PARQUET),
    (rb"Obj\x01", "an Avro file", _AS_PARQUET),
    (rb"\x89HDF", "an HDF5 file", _AS_PARQUET),
    (rb"\x93NUMPY", "a NumPy array", "Load it, and pass its columns to Trace(arrivals, sizes)."),
    (rb"\x80[\x02-\x05]", "a pickle", _AS_PARQUET),
    (rb"7z\xbc\xaf", "a 7z archive", _UNPACK),
    (rb"Rar!\x1a", "a RAR archive", _UNPACK),
    (rb"\x04\x22\x4d\x18", "an LZ4 archive", _UNPACK),
    (rb"\x1f\x9d", "a compress (.Z) archive", _UNPACK),
    (rb"%PDF-", "a PDF document", _AS_CSV),
    (
        rb"\xd4\xc3\xb2\xa1|\xa1\xb2\xc3\xd4|\x4d\x3c\xb2\xa1|\n\r\r\n.{4}(M<\+\x1a|\x1a\+<M)",
        "a packet capture",
        "Export it with tshark -T fields -E header=y -e frame.time_epoch -e frame.len.",
    ),
)
_TEXT = (
    (
        r'(\S+ ){3,4}\[\d+/\w{3}/\d{4}:[\d:]+( [+-]\d{4})?\] "',
        "a web server's access log in the Common or Combined Log Format, which has no durations",
        "Have the server write a line of time and duration, under the header 'time,duration': "
        "'%{sec}t,%Dus' in Apache's LogFormat, or '$time_iso8601,${request_time}s' in nginx's "
        "log_format.",
    ),
    (r"\s*<(\?xml|!(?i:doctype)|html|table)", "XML or HTML", _AS_CSV),
    (
        r'"JOB_\w+" "\d',
        "an LSF accounting log",
        "Export it with bjobs -a -o \"jobid submit_time run_time delimiter=','\".",
    ),
    (
        r"([^:\s]*:){5}\d+:[^:]*:-?\d+:(\d+:){3}",
        "a Grid Engine accounting file",
        "Save its fields 9 to 11 as CSV, under the header 'submit,start,end'.",
    ),
    (
        r"\d{3} \(\d+\.\d+\.\d+\) ",
        "an HTCondor event log",
        "Export it with condor_history -af QDate RemoteWallClockTime, under 'submit runtime'.",
    ),
    (
        r"(<\d+>)?[A-Z][a-z]{2} [ \d]\d [\d:]{8} \S+ \S+:|<\d+>1 \d{4}-",
        "a syslog",
        "Write each job's time and duration as CSV.",
    ),
    (r"([\w.]+=(\"[^\"]*\"|[^\s\"]*) +){2}", "a log of key=value pairs", "Write it as JSON lines."),
)


def refuse_binary(start: bytes) -> None:
    for signature, name, remedy in _BINARY:
        if re.match(signature, start, re.S):
            raise InputError(f"This is {name}. {remedy}")


def refuse_text(head: Sequence[str]) -> None:
    """Only if the first lines all agree, since one alone may be a table's title."""
    lines = [line[:2000] for line in head if line.strip() and not line.startswith("#")][:3]
    for pattern, name, remedy in _TEXT:
        found = [bool(re.match(pattern, line)) for line in lines]
        if found and (all(found) or (found[0] and name.startswith(("XML", "an HTCondor")))):
            raise InputError(f"This is {name}. {remedy}")
