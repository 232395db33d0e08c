"""A table's columns as they appear from their names and their first rows."""

from collections.abc import Iterable, Sequence, Set
from functools import cache

from qenvs.checks import unknown
from qenvs.errors import InputError
from qenvs.traces import names
from qenvs.traces.columns import Floats
from qenvs.traces.options import Options
from qenvs.traces.roles.looks import Look, amounts, look_of
from qenvs.traces.table import Table

_MOST_LISTED = 60


class Survey:
    """Finds columns, among those that have not been given a role."""

    def __init__(self, table: Table, options: Options) -> None:
        self.table, self.names, self.options = table, table.names, options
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

    def saying(self, words: Set[str], among: Iterable[int] | None = None) -> list[int]:
        """The columns that have one of the words in their name."""
        places = self.free if among is None else among
        return [place for place in places if names.has_word(self.names[place], words)]

    def worded(self, words: frozenset[str]) -> list[int]:
        """The columns that have one of the words in their name, and look like points in time."""
        return [
            place
            for place in self.saying(words)
            if not names.has_word(self.names[place], names.ASKED_WORDS | names.WAIT_WORDS | {"to"})
            if self.look(place) in (Look.CLOCK, Look.DAY, Look.STAMP)
            or (self.look(place) is Look.NUMBER and names.is_moment(self.names[place], words))
        ]

    def keys(self, places: Iterable[int]) -> list[str]:
        return sorted(names.key_of(self.names[place]) for place in places)

    def lengths(self, place: int) -> Floats:
        return amounts(self.table.sample(place), "size", self.options.size_unit, self.options)

    def moments(self, place: int) -> Floats:
        return amounts(self.table.sample(place), "end", self.options.arrival_unit, self.options)

    def looking(self, *looks: Look, among: Iterable[int] | None = None) -> list[int]:
        return [p for p in (self.free if among is None else among) if self.look(p) in looks]

    def listed(self, places: Sequence[int]) -> str:
        return ", ".join(self.names[place] or str(place + 1) for place in places[:_MOST_LISTED])

    def only(self, found: Sequence[int], role: str, advice: str = "") -> int:
        """Take the one column found, or refuse with the candidates."""
        if len(found) != 1:
            raise self.unclear(found, role, advice)
        return self.take(found[0])

    def unclear(self, found: Sequence[int], role: str, advice: str = "") -> InputError:
        with_values = [place for place in self.free if self.look(place) is not Look.TEXT]
        return InputError(
            f"It is not clear which column holds each job's {role}. "
            f"Choose one with --{role}-column, by name or position: "
            f"{self.listed(found or with_values or self.free) or 'none is left'}."
            f"{advice}{self.table.rules.export}"
        )
