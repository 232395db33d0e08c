"""Verdicts from measured intervals, by the rules that a study states."""

import itertools
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

from qenvs.baselines.experiments.studies.definition import Claim, Panel, Rule
from qenvs.baselines.reports.costs import ratio
from qenvs.baselines.results.estimate import Estimate

HOLDS, FAILS, UNDECIDED = "holds", "does not hold", "undecided"

Place = tuple[str, str, float]  #: a panel's title, a line's name, and x
#: The cost in each replication. What failed to run is absent.
Samples = Mapping[Place, list[float]]


class Check(NamedTuple):
    """One ratio, or one order, that a rule asks about."""

    verdict: str
    panel: str
    what: str
    required: str
    measured: str
    ratio: float | None = None
    ci95: float | None = None

    def __str__(self) -> str:
        return f"{self.panel}: {self.what} is {self.measured}; required: {self.required}"


class Verdict(NamedTuple):
    claim: str
    verdict: str  #: "holds", "does not hold" or "undecided"
    checks: list[Check]

    @property
    def summary(self) -> str:
        counts = [(sum(c.verdict == v for c in self.checks), v) for v in (HOLDS, FAILS, UNDECIDED)]
        words = {HOLDS: "pass", FAILS: "fail", UNDECIDED: "undecided"}
        return ", ".join(f"{count} {words[verdict]}" for count, verdict in counts if count)


def judge(claim: Claim, panels: Sequence[Panel], samples: Samples) -> Verdict:
    """A claim holds if every check does, and does not if any check fails."""
    checks: list[Check] = []
    for rule in claim.rules:
        for panel in filter(rule.applies_to, panels):
            checks += (_order if rule.best_moves else _ratios)(rule, panel, samples)
    found = {check.verdict for check in checks}
    verdict = FAILS if FAILS in found else HOLDS if found == {HOLDS} else UNDECIDED
    return Verdict(claim.text, verdict, checks)


def paired_ratio(samples: Samples, own: Place, other: Place) -> Estimate:
    if own not in samples or other not in samples:
        return Estimate(None)
    mine, theirs = samples[own], samples[other]
    if len({*mine}) == len({*theirs}) == 1 and theirs[0]:
        return Estimate(mine[0] / theirs[0], 0.0)  # calculated, so any spread would be rounding
    return ratio(mine, theirs)


def _within(found: Estimate, above: float | None, below: float | None) -> str:
    if found.mean is None or found.ci95 is None:
        return UNDECIDED
    low, high = found.mean - found.ci95, found.mean + found.ci95
    floor, ceiling = -math.inf if above is None else above, math.inf if below is None else below
    if floor < low and high < ceiling:
        return HOLDS
    return FAILS if high <= floor or low >= ceiling else UNDECIDED


def _ratios(rule: Rule, panel: Panel, samples: Samples) -> Iterator[Check]:
    bounds = {"above": rule.above, "below": rule.below}
    required = " and ".join(f"{k} {v:.10g}" for k, v in bounds.items() if v is not None)
    for own, other, x in itertools.product(rule.of, rule.over, rule.at or panel.xs):
        other_x = x if rule.over_at is None else rule.over_at
        if (own, x) == (other, other_x):
            continue
        found = paired_ratio(samples, (panel.title, own, x), (panel.title, other, other_x))
        what = f"{own}{'' if other_x == x else f' at {x:g}'} / {other} at {other_x:g}"
        measured = "missing" if found.mean is None else str(found)
        verdict = _within(found, rule.above, rule.below)
        yield Check(verdict, panel.title, what, required, measured, found.mean, found.ci95)


def _order(rule: Rule, panel: Panel, samples: Samples) -> Iterator[Check]:
    """Any line that no other clearly beats may be the lowest. All such readings must agree."""
    names, xs = rule.best_moves, sorted(rule.at or panel.xs)

    def is_beaten(name: str, x: float) -> bool:
        own = (panel.title, name, x)
        ratios = (paired_ratio(samples, own, (panel.title, other, x)) for other in names)
        return any(_within(found, 1.0, None) == HOLDS for found in ratios)

    lowest = [[at for at, name in enumerate(names) if not is_beaten(name, x)] for x in xs]
    answers = _moves_along(lowest, len(names), rule.through_all)
    verdict = UNDECIDED if len(answers) > 1 else HOLDS if True in answers else FAILS
    measured = ", ".join(
        f"{' or '.join(names[at] for at in places)} at {x:g}"
        for x, places in zip(xs, lowest, strict=True)
    )
    required = f"it moves {'through all of' if rule.through_all else 'along'} {', '.join(names)}"
    yield Check(verdict, panel.title, "the lowest", required, measured)


def _moves_along(choices: Iterable[list[int]], count: int, through_all: bool) -> set[bool]:
    """Whether the places rise, under each way of picking one from every list."""
    # A way is known by its last place, the number of places seen, and whether it ever fell.
    ways = {(-1, 0, False)}
    for places in choices:
        ways = {
            (place, seen + (place > last), fell or place < last)
            for last, seen, fell in ways
            for place in places
        }
    return {not fell and seen >= (count if through_all else 2) for _, seen, fell in ways}
