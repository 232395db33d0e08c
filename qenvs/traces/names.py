"""What a column's name says: its role and its unit."""

import re
import unicodedata
from collections.abc import Sequence

from qenvs.traces.units import UNITS


def _keys(stems: str) -> frozenset[str]:
    endings = ("", "s", "time", "times", "timestamp", "date", "datetime", "at", "ts", "utc")
    return frozenset(stem + ending for stem in stems.split() for ending in endings)


START = _keys("start started begin")
END = _keys("end ended finish finished completion completed")
GAP = _keys("gap interarrival iat")
# Each role has its plain names, then those that count only when no plain one is there.
ARRIVAL = (
    _keys("arrival arrive arrived submit submitted submission release enqueue enqueued queued"),
    START | _keys("created creation") | {"timestamp", "datetime", "date", "time", "ts", "t"},
)
SIZE = (
    _keys("size jobsize duration elapsed")
    | {"elapsedraw", "service", "servicetime", "servicedemand", "demand", "work"}
    | {"runtime", "runningtime", "exectime", "executiontime", "processingtime", "bursttime"},
    frozenset({"walltime", "wallclock", "length"}),
)

_WORD_START = re.compile(r"(?<=[a-z])(?=[A-Z])")
_WORD = re.compile(r"[^\W_]+")


def words(name: str) -> list[str]:
    """Split "Run time (ms)", "run_time_ms" and "RunTimeMs" alike."""
    spaced = _WORD_START.sub(" ", unicodedata.normalize("NFKC", name).replace("μ", "u"))
    return _WORD.findall(spaced.casefold())


def unit_of(name: str) -> str | None:
    """The unit of time that ends a name, if one does."""
    parts = words(name)
    return UNITS.get(parts[-1]) if len(parts) > 1 else None


def key_of(name: str) -> str:
    """A name without its case, spacing, punctuation and unit."""
    parts = words(name)
    if unit_of(name):
        parts = parts[:-2] if parts[-2] == "in" else parts[:-1]
    return "".join(parts)


def find(names: Sequence[str], keys: frozenset[str] | set[str]) -> list[int]:
    """The places of the names that are among `keys`."""
    return [place for place, name in enumerate(names) if key_of(name) in keys]


def find_likeliest(names: Sequence[str], ranks: Sequence[frozenset[str]]) -> list[int]:
    """The places of the names in the first of `ranks` that has any."""
    return next((found for keys in ranks if (found := find(names, keys))), [])


def find_named(names: Sequence[str], wanted: str) -> list[int]:
    """The places of the names that a user's `wanted` means, by the closest likeness."""
    for form in (str.strip, lambda name: "".join(words(name)), key_of):
        target = form(wanted)
        if target and (found := [p for p, name in enumerate(names) if form(name) == target]):
            return found
    return []
