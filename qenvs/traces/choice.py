"""Choose the columns that give the arrival times and the sizes."""

from dataclasses import dataclass

import numpy as np

from qenvs.errors import InputError
from qenvs.traces import names
from qenvs.traces.columns import Floats
from qenvs.traces.looks import Look, amounts
from qenvs.traces.options import Options
from qenvs.traces.survey import Survey
from qenvs.traces.table import Table

_ROLES = ("arrival", "size", "start", "end", "estimate")
_MOMENTS = ("arrival", "start", "end")


@dataclass(frozen=True)
class Choice:
    """Places in a row, by role.

    Without a size, it is the end less the start. Without an arrival, it is the end less the size.
    """

    places: dict[str, int]
    days: dict[str, int]  # for each role that is a time of day, the column with its day
    clocks: set[str]  # the roles that are times of day


def choose_columns(table: Table, options: Options, notes: list[str]) -> Choice:
    return _Chooser(table, options, notes).choose()


class _Chooser:
    def __init__(self, table: Table, options: Options, notes: list[str]) -> None:
        self._survey, self._options, self._notes = Survey(table), options, notes
        self._table, self._names = table, table.names
        self._places = self._given()

    def choose(self) -> Choice:
        places, survey = self._places, self._survey
        if "end" in places or "start" in places:
            self._complete_from_moments()
        else:
            self._complete()
        clocks = {
            role for role in _MOMENTS if role in places and survey.look(places[role]) is Look.CLOCK
        }
        by_day = "arrival" in places and survey.look(places["arrival"]) is Look.DAY
        if by_day and (unused := survey.looking(Look.CLOCK)):
            self._notes.append(
                f"Column {self._names[places['arrival']]!r} has no time of day, so each day's "
                f"jobs arrive at once. --arrival-column can name one: {survey.listed(unused)}."
            )
        days = {role: day for role in clocks if (day := self._day_of(role)) is not None}
        return Choice(places, days, clocks)

    def _given(self) -> dict[str, int]:
        places: dict[str, int] = {}
        for role in _ROLES:
            if (wanted := getattr(self._options, f"{role}_column")) is None:
                continue
            place = self._survey.named(wanted, role)
            for other in places:
                if places[other] == place and (other, role) not in (
                    ("arrival", "start"),
                    ("size", "estimate"),
                ):
                    raise InputError(
                        f"--{other}-column and --{role}-column both name {self._names[place]!r}. "
                        "Name two columns."
                    )
            places[role] = self._survey.take(place)
        if (
            "arrival" in places
            and names.key_of(name := self._names[places["arrival"]]) in names.GAP
        ):
            raise InputError(
                f"Column {name!r} holds the gaps between arrivals. "
                "Add a column with their running total, and name that with --arrival-column."
            )
        if "size" in places and len(moments := [r for r in _MOMENTS if r in places]) > 1:
            raise InputError(
                f"With --size-column, only one of --{moments[0]}-column and --{moments[1]}-column "
                "can be used. Leave one of the three out."
            )
        return places

    def _complete(self) -> None:
        """Neither a start nor an end was named."""
        places, survey = self._places, self._survey
        start, end = self._starts(), self._ends()
        if "arrival" in places and names.has_word(
            self._names[places["arrival"]], names.START_WORDS
        ):
            start = start or [places["arrival"]]
        if "arrival" not in places:
            found = self._arrivals()
            if found or len(end) != 1 or not ("size" in places or self._sizes()):
                places["arrival"] = survey.only(found, "arrival")
            else:
                places["end"] = survey.take(end[0])
        if "size" in places:
            return
        found, spans = self._sizes(), len(start) == len(end) == 1 and "end" not in places
        if spans and (not found or self._was_asked_for(found, start[0], end[0])):
            places["start"], places["end"] = survey.take(start[0]), survey.take(end[0])
            return
        advice = (
            " Or give --end-column, with --start-column if there is one."
            if end and not found
            else ""
        )
        places["size"] = survey.only(found, "size", advice)
        self._check_rivals(places["size"])

    def _complete_from_moments(self) -> None:
        places, survey = self._places, self._survey
        if "end" not in places:
            ends = [] if "size" in places else self._ends()
            if not ends and "arrival" not in places and ("size" in places or self._sizes()):
                places["arrival"] = places.pop("start")
                return self._complete()
            places["end"] = survey.only(ends, "end")
        if "size" in places:
            return None
        if "start" not in places and (starts := self._starts()):
            places["start"] = survey.only(starts, "start")
        if "start" not in places and "arrival" not in places and (sizes := self._sizes()):
            places["size"] = survey.only(sizes, "size")
            return self._check_rivals(places["size"])
        if "arrival" not in places:
            found = self._arrivals() or [places[role] for role in ("start",) if role in places]
            places["arrival"] = survey.only(found, "arrival")
        places.setdefault("start", places["arrival"])
        return None

    def _starts(self) -> list[int]:
        return self._moments(
            self._survey.called(names.START) or self._survey.worded(names.START_WORDS)
        )

    def _ends(self) -> list[int]:
        return self._moments(self._survey.called(names.END) or self._survey.worded(names.END_WORDS))

    def _moments(self, found: list[int]) -> list[int]:
        """Of a date and a time of day, keep the time, which finds its date later."""
        days = self._survey.looking(Look.DAY, among=found)
        rest = [place for place in found if place not in days]
        return rest if days and self._survey.looking(Look.CLOCK, among=rest) else found

    def _arrivals(self) -> list[int]:
        survey = self._survey
        if self._table.rules.arrival in self._names:
            return [self._names.index(self._table.rules.arrival)]
        ends = set(survey.called(names.END) + survey.worded(names.END_WORDS))
        others = [
            place
            for place in survey.free
            if place not in ends and not names.has_word(self._names[place], names.ASKED_WORDS)
        ]
        found = (
            survey.called(*names.ARRIVAL)
            or survey.worded(names.ARRIVAL_WORDS)
            or survey.worded(names.START_WORDS)
            or survey.called(*names.ARRIVAL, nested=True)
            or survey.looking(Look.STAMP, among=others)
            or survey.looking(Look.DAY, among=others)
        )
        days = survey.looking(Look.DAY, among=found)
        if days and (times := [place for place in found if place not in days]):
            # A column called "time" beside one called "date" is its time, however it is written.
            keys = sorted(names.key_of(self._names[place]) for place in found)
            return times if keys == ["date", "time"] else self._moments(found)
        if not days:
            return found
        clocks = [
            p
            for p in survey.looking(Look.CLOCK, among=others)
            if not names.is_length(self._names[p])
        ]
        if not clocks and survey.looking(Look.CLOCK, among=ends):
            return []
        stamps = [
            p
            for p in survey.looking(Look.STAMP, among=others)
            if self._names[days[0]].lower() in names.DAY
        ]
        clocks = clocks or stamps
        for words in (names.ARRIVAL_WORDS, names.START_WORDS):
            if likely := [place for place in clocks if names.has_word(self._names[place], words)]:
                return likely
        return clocks or found

    def _sizes(self) -> list[int]:
        if self._table.rules.size in self._names:
            return [self._names.index(self._table.rules.size)]
        if self._table.rules.size:
            return []
        found = self._survey.called(*names.SIZE) or self._survey.called(*names.SIZE, nested=True)
        if sorted(names.key_of(self._names[place]) for place in found) == ["elapsed", "elapsedraw"]:
            return found[:1]  # two spellings of one time
        return found

    def _was_asked_for(self, found: list[int], start: int, end: int) -> bool:
        """Whether a size that differs from the end less the start should give way to that."""
        if len(found) != 1 or self._table.format in ("sacct", "pbs", "swf"):
            return False
        name = self._names[found[0]]
        sizes = amounts(self._table.sample(found[0]), self._options, "size")
        starts, ends = (amounts(self._table.sample(p), self._options, "end") for p in (start, end))
        known = (sizes > 0) & (ends > starts)
        rounding = (
            1.0 if not (starts[known] % 1).any() and starts[known].min(initial=0) >= 0 else 0.0
        )
        differs = np.abs(ends - starts - sizes)[known] > 0.02 * sizes[known] + rounding
        if np.count_nonzero(differs) <= len(differs) // 10:
            return False
        span = f"the time from {self._names[start]!r} to {self._names[end]!r}"
        if names.key_of(name) in names.WALLTIME | {"length"}:
            self._notes.append(
                f"Column {name!r} was not used. It differs from {span}, so it may be what was "
                "asked for, or no time at all. --size-column chooses it all the same."
            )
            return True
        if not names.has_word(
            self._names[end], {"departure"}
        ):  # a simulated job may share its server
            self._notes.append(
                f"The sizes are from column {name!r}, which differs from {span}. "
                "To use that, give --start-column and --end-column."
            )
        return False

    def _check_rivals(self, size: int) -> None:
        """Refuse a size that was chosen by its name, if another column may be the time used."""
        survey, name = self._survey, self._names[size]
        if self._table.rules.size:
            return
        sizes = amounts(self._table.sample(size), self._options, "size")
        is_bare = survey.look(size) is Look.NUMBER and not (
            names.unit_of(name) or self._options.size_unit
        )
        may_be_bytes = names.key_of(name) in names.VAGUE and is_bare
        may_be_asked = names.key_of(name) in names.WALLTIME
        rivals = survey.called(names.USED)
        if may_be_bytes or may_be_asked:
            rivals = [
                p for p in survey.free if self._is_time_spent(p, sizes if may_be_bytes else None)
            ]
        if rivals and may_be_bytes and (sizes[sizes > 0] % 1).any():
            self._notes.append(
                f"The sizes are from column {name!r}. If that is no time, choose another "
                f"with --size-column: {survey.listed(rivals)}."
            )
        elif rivals:
            survey.only([size, *rivals], "size")
        elif may_be_asked and not self._ends():
            self._notes.append(
                f"Column {name!r} was read as the time that each job used. "
                "In some logs it is the time asked for, which is longer."
            )

    def _is_time_spent(self, place: int, sizes: Floats | None) -> bool:
        name, look = self._names[place], self._survey.look(place)
        if not names.is_length(name) and not (
            look is Look.LENGTH or names.key_of(name) in ("time", "requesttime")
        ):
            return False
        if look not in (Look.NUMBER, Look.LENGTH, Look.CLOCK) or names.has_word(
            name,
            names.ASKED_WORDS
            | names.WAIT_WORDS
            | names.ARRIVAL_WORDS
            | names.START_WORDS
            | names.END_WORDS,
        ):
            return False
        if sizes is None or look is not Look.NUMBER or names.unit_of(name):
            return sizes is not None or not names.has_word(name, {"cpu"})
        # A response time that is never below the size bears out that the size is a time.
        return bool((amounts(self._table.sample(place), self._options, "size") < sizes).any())

    def _day_of(self, role: str) -> int | None:
        """The column that gives a time of day its day."""
        survey, name = self._survey, self._names[self._places[role]]
        days = survey.looking(Look.DAY)
        own = [p for p in days if names.stem(self._names[p]) == names.stem(name)]
        plain = [p for p in days if names.key_of(self._names[p]) in names.DAY]
        if role == "end":
            own = own or [p for p in days if names.has_word(self._names[p], names.END_WORDS)]
        first = [p for p in days if not names.has_word(self._names[p], names.END_WORDS)]
        found = own or plain or first or days
        found = found or [p for p in survey.called(names.DAY) if not names.unit_of(self._names[p])]
        if len(found) > 1:
            raise InputError(
                f"Column {name!r} holds times of day, and it is not clear which column holds their "
                f"dates: {survey.listed(found)}. Call that one 'date', or join the two."
            )
        return found[0] if found else None
