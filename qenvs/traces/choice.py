"""Choose the columns that give the arrival times and the sizes."""

from dataclasses import dataclass

from qenvs.checks import unknown
from qenvs.errors import InputError
from qenvs.traces import names, sacct
from qenvs.traces.layout import Layout
from qenvs.traces.options import Options
from qenvs.traces.values import is_value

_MOST_LISTED = 60


@dataclass(frozen=True)
class Choice:
    """Places in a row."""

    arrival: list[int]  # one column, or a date and a time of day
    size: list[int]  # one column, or a start and an end


def choose_columns(layout: Layout, file: Options) -> Choice:
    header = layout.names
    arrival = _named(layout, file.arrival_column, "arrival")
    size = _named(layout, file.size_column, "size")
    if arrival and arrival == size:
        raise InputError(
            f"--arrival-column and --size-column both name {header[size[0]]!r}. Name two columns."
        )
    if arrival and names.key_of(header[arrival[0]]) in names.GAP:
        raise InputError(
            f"Column {header[arrival[0]]!r} holds the gaps between arrivals. "
            "Add a column with their running total, and name that with --arrival-column."
        )
    arrival = arrival or _find_arrival(layout, taken=size)
    return Choice(arrival, size or _find_size(layout, taken=arrival))


def _named(layout: Layout, wanted: str | None, role: str) -> list[int]:
    if wanted is None:
        return []
    header = layout.names
    positions = [str(place + 1) for place in range(len(header))]
    found = names.find_named(header, wanted) or names.find_named(positions, wanted)
    if not found:
        raise InputError(
            f"--{role}-column: " + unknown("column", wanted, filter(None, header[:_MOST_LISTED]))
        )
    if len(found) > 1:
        raise InputError(
            f"Several columns are called {wanted!r}. Give the position of one: "
            + " or ".join(f"--{role}-column {place + 1}" for place in found)
            + "."
        )
    return found


def _find_arrival(layout: Layout, taken: list[int]) -> list[int]:
    header = _without(layout, taken)
    found = names.find_likeliest(header, names.ARRIVAL)
    date, time = names.find(header, {"date"}), names.find(header, {"time"})
    if len(date) == len(time) == 1 and set(found) == {*date, *time}:
        return date + time
    return _only(found, layout, taken, "arrival")


def _find_size(layout: Layout, taken: list[int]) -> list[int]:
    found = names.find_likeliest(_without(layout, taken), names.SIZE)
    if sorted(names.key_of(layout.names[place]) for place in found) == ["elapsed", "elapsedraw"]:
        return found[:1]  # two spellings of one time
    start, end = names.find(layout.names, names.START), names.find(layout.names, names.END)
    if not found and len(start) == len(end) == 1:
        return start + end
    return _only(found, layout, taken, "size")


def _without(layout: Layout, taken: list[int]) -> list[str]:
    return ["" if place in taken else name for place, name in enumerate(layout.names)]


def _only(found: list[int], layout: Layout, taken: list[int], role: str) -> list[int]:
    if len(found) == 1:
        return found
    free = [place for place in range(len(layout.names)) if place not in taken]
    with_values = [p for p in free if p < len(layout.sample) and is_value(layout.sample[p])]
    candidates = (found or with_values or free)[:_MOST_LISTED]
    listed = ", ".join(layout.names[place] or str(place + 1) for place in candidates)
    export = f" Or export the log with: {sacct.COMMAND}" if layout.format == "sacct" else ""
    raise InputError(
        f"It is not clear which column holds each job's {role}. "
        f"Choose one with --{role}-column, by name or position: {listed}.{export}"
    )
