"""A table's columns as they appear from their names and their first rows."""

from collections.abc import Iterable, Sequence
from functools import cache

from qenvs.checks import unknown
from qenvs.errors import InputError
from qenvs.traces import names
from qenvs.traces.looks import Look, look_of
from qenvs.traces.table import Table

_MOST_LISTED = 60


class Survey:
    """Finds columns, among those that have not been given a role."""

    def __init__(self, table: Table) -> None:
        self.table, self.names = table, table.names
        self.free = list(range(len(table.names)))
        self.look = cache(lambda place: look_of(table.sample(place)))

    def take(self, place: int) -> int:
        self.free = [other for other in self.free if other != place]
        return place

    def named(self, wanted: str, role: str) -> int:
        """The column that an option names."""
        positions = [str(place + 1) for place in range(len(self.names))]
        found = names.find_named(self.names, wanted) or names.find_named(positions, wanted)
        if not found:
            known = filter(None, self.names[:_MOST_LISTED])
            raise InputError(f"--{role}-column: {unknown('column', wanted, known)}")
        if len(found) > 1:
            raise InputError(
                f"Several columns are called {wanted!r}. Give the position of one: "
                + " or ".join(f"--{role}-column {place + 1}" for place in found)
                + "."
            )
        return found[0]

    def called(self, *ranks: frozenset[str], nested: bool = False) -> list[int]:
        """The columns with a name in the first rank that has any, or with such a last part."""
        header = [""] * len(self.names)
        for place in self.free:
            name = self.names[place]
            if not nested:
                header[place] = name
            elif not names.has_word(name, names.ASKED_WORDS | names.WAIT_WORDS):
                header[place] = name.rpartition(".")[2]
        return names.find_likeliest(header, ranks)

    def worded(self, words: frozenset[str]) -> list[int]:
        """The columns that have one of the words in their name, and look like points in time."""
        found = []
        for place in self.free:
            name = self.names[place]
            if names.has_word(name, words) and not names.has_word(name, names.ASKED_WORDS):
                is_moment = self.look(place) is Look.NUMBER and names.is_moment(name, words)
                if is_moment or self.look(place) in (Look.CLOCK, Look.DAY, Look.STAMP):
                    found.append(place)
        return found

    def looking(self, *looks: Look, among: Iterable[int] | None = None) -> list[int]:
        return [p for p in (self.free if among is None else among) if self.look(p) in looks]

    def listed(self, places: Sequence[int]) -> str:
        return ", ".join(self.names[place] or str(place + 1) for place in places[:_MOST_LISTED])

    def only(self, found: Sequence[int], role: str, advice: str = "") -> int:
        """Take the one column found, or refuse with the candidates."""
        if len(found) == 1:
            return self.take(found[0])
        with_values = [place for place in self.free if self.look(place) is not Look.TEXT]
        raise InputError(
            f"It is not clear which column holds each job's {role}. "
            f"Choose one with --{role}-column, by name or position: "
            f"{self.listed(found or with_values or self.free) or 'none is left'}."
            f"{advice}{self.table.rules.export}"
        )
