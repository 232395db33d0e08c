"""Choose the columns that give the arrival times and the sizes."""

from dataclasses import dataclass

from qenvs.errors import InputError
from qenvs.traces import names
from qenvs.traces.options import Options
from qenvs.traces.roles import candidates, rivals
from qenvs.traces.roles.looks import Look
from qenvs.traces.roles.survey import Survey
from qenvs.traces.table import Rules, Table

Places = dict[str, int]  # in a row, by role

_ROLES = ("arrival", "size", "start", "end", "estimate")
_MOMENTS = ("arrival", "start", "end")
_MAY_SHARE = (("arrival", "start"), ("size", "estimate"))


@dataclass(frozen=True)
class Choice:
    """Without a size, it is the end less the start. Without an arrival, the end less the size."""

    places: Places
    clocks: list[str]  # the roles that are times of day
    days: Places  # for those that have one, the column with their day
    has_dates: bool  # whether any column that is left holds dates alone


def choose_columns(table: Table, options: Options, notes: list[str]) -> Choice:
    survey = Survey(table, options)
    places = _given(survey)
    if "start" in places or "end" in places:
        _complete_span(survey, places, notes)
    else:
        _complete(survey, places, notes)
    clocks = [r for r in _MOMENTS if r in places and survey.look(places[r]) is Look.CLOCK]
    arrival = places.get("arrival")
    if arrival is not None and _is_time_of_plain_date(survey, arrival):
        clocks.append("arrival")
    days = {r: day for r in clocks if (day := candidates.day_of(survey, places[r])) is not None}
    if arrival is not None:
        notes += _on_days(survey, arrival, days.get("arrival"))
    return Choice(places, clocks, days, bool(survey.looking(Look.DAY)))


def _given(survey: Survey) -> Places:
    places: Places = {}
    for role in _ROLES:
        if (wanted := getattr(survey.options, f"{role}_column")) is None:
            continue
        place = survey.named(wanted, role)
        for other in places:
            if places[other] == place and (other, role) not in _MAY_SHARE:
                raise InputError(
                    f"--{other}-column and --{role}-column both name {survey.names[place]!r}. "
                    "Name two columns."
                )
        places[role] = survey.take(place)
    if "arrival" in places and names.key_of(name := survey.names[places["arrival"]]) in names.GAP:
        raise InputError(
            f"Column {name!r} holds the gaps between arrivals. "
            "Add a column with their running total, and name that with --arrival-column."
        )
    if "size" in places and len(moments := [role for role in _MOMENTS if role in places]) > 1:
        raise InputError(
            f"With --size-column, only one of --{moments[0]}-column and --{moments[1]}-column "
            "can be used. Leave one of the three out."
        )
    return places


def _complete(survey: Survey, places: Places, notes: list[str]) -> None:
    """Find what is missing, when the options name neither a start nor an end."""
    starts, ends = candidates.starts(survey), candidates.ends(survey)
    if "arrival" not in places:
        found = candidates.arrivals(survey)
        if not found and len(ends) == 1 and ("size" in places or candidates.sizes(survey)):
            places["end"] = survey.take(ends.pop())
        else:
            places["arrival"] = survey.only(found, "arrival")
    elif not starts and names.is_start(survey.names[places["arrival"]]):
        starts = [places["arrival"]]
    if "size" in places:
        return
    found, has_span = candidates.sizes(survey), len(starts) == len(ends) == 1
    is_checked = type(survey.table.rules) is not Rules  # such a format knows its own columns
    use_span = has_span and not found
    if has_span and len(found) == 1 and not is_checked:
        agrees = rivals.agrees_with_span(survey, found[0], starts[0], ends[0])
        use_span = agrees is False and rivals.gives_way(survey, found[0], starts[0], ends[0], notes)
        is_checked = bool(agrees)
    if use_span:
        places["start"], places["end"] = survey.take(starts[0]), survey.take(ends[0])
        return
    advice = " Or give --end-column, with --start-column if there is one."
    places["size"] = survey.only(found, "size", advice if ends and not found else "")
    if not is_checked:
        rivals.check_rivals(survey, places["size"], notes)


def _complete_span(survey: Survey, places: Places, notes: list[str]) -> None:
    """Find what is missing, when the options name a start or an end."""
    if "end" not in places:
        ends = [] if "size" in places else candidates.ends(survey)
        if not ends and "arrival" not in places and ("size" in places or candidates.sizes(survey)):
            places["arrival"] = places.pop("start")
            _complete(survey, places, notes)
            return
        places["end"] = survey.only(ends, "end")
    if "size" in places:
        return
    if "start" not in places and (starts := candidates.starts(survey)):
        places["start"] = survey.only(starts, "start")
    if not places.keys() & {"start", "arrival"} and (sizes := candidates.sizes(survey)):
        places["size"] = survey.only(sizes, "size")
        rivals.check_rivals(survey, places["size"], notes)
        return
    if "arrival" not in places:
        found = candidates.arrivals(survey)
        if "start" in places:
            is_finer = survey.look(places["start"]) in (Look.CLOCK, Look.STAMP)
            if not found or (is_finer and found == survey.looking(Look.DAY, among=found)):
                found = [places["start"]]
        places["arrival"] = survey.only(found, "arrival")
    places.setdefault("start", places["arrival"])


def _is_time_of_plain_date(survey: Survey, arrival: int) -> bool:
    """A "time" beside a "date" is its time of day, even if written as 180509 or 18.05.09."""
    is_open = survey.look(arrival) not in (Look.CLOCK, Look.STAMP)
    is_found = not survey.options.arrival_column and survey.keys([arrival]) == ["time"]
    return is_open and is_found and bool(survey.called(frozenset({"date"})))


def _on_days(survey: Survey, arrival: int, day: int | None) -> list[str]:
    name = survey.names[arrival]
    if day is not None and names.stem(survey.names[day]) != names.stem(name):
        return [f"The times of day in {name!r} take their day from {survey.names[day]!r}."]
    unused = survey.looking(Look.CLOCK) or survey.called(frozenset({"hour", "time"}))
    if survey.look(arrival) is Look.DAY and unused:
        return [
            f"Column {name!r} has no time of day, so each day's jobs arrive at once. "
            f"If one of these holds times such as 18:05:00, name it with --arrival-column: "
            f"{survey.listed(unused)}."
        ]
    return []
