"""What a study file may say."""

from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, model_validator

from qenvs.baselines.experiments.studies.formulas import FORMULAS
from qenvs.baselines.experiments.sweeps.grid import check_policy_name
from qenvs.checks import one_of, unknown
from qenvs.errors import InputError, about
from qenvs.io.files import PathLike
from qenvs.model.documents import read_table
from qenvs.spec import Count, Number, Spec

_CATALOG = Path(__file__).parent

Names = Annotated[
    tuple[str, ...], BeforeValidator(lambda given: [given] if isinstance(given, str) else given)
]


class Line(Spec):
    """One curve. A bare name stands for a policy, simulated on the panel's scenario."""

    label: str | None = None
    policy: str | None = None
    #: Calculated by one of `FORMULAS`, in place of a simulation.
    formula: str | None = None
    #: Changes to the scenario for this curve alone, by dotted path.
    set: dict[str, Any] = Field(default_factory=dict)

    @model_validator(mode="after")
    def _check(self) -> Self:
        needs_policy = (
            self.formula is None or FORMULAS[one_of("formula", self.formula, FORMULAS)][1]
        )
        if needs_policy and self.policy is None:
            raise InputError("policy is missing. Name one.")
        if self.policy is not None:
            check_policy_name(self.policy)
        return self

    @property
    def name(self) -> str:
        return self.label or self.policy or str(self.formula)


def _as_line(given: Any) -> Any:
    return {"policy": given} if isinstance(given, str) else given


class Panel(Spec):
    title: str
    scenario: str
    #: Changes to the scenario at every point, by dotted path.
    set: dict[str, Any] = Field(default_factory=dict)
    #: Values by dotted path. Several lists advance together, and the first is the x axis.
    vary: Annotated[dict[str, Annotated[list[Any], Field(min_length=1)]], Field(min_length=1)]
    #: What to call the points, if not by the first list.
    x: tuple[Number, ...] | None = None
    x_label: str | None = None
    y_label: str | None = None
    log_x: bool = False
    lines: Annotated[tuple[Annotated[Line, BeforeValidator(_as_line)], ...], Field(min_length=1)]
    #: The line by which the figure divides the others.
    relative_to: str | None = None
    jobs: Count | None = None
    replications: Annotated[Count, Field(ge=2)] = 10

    @model_validator(mode="after")
    def _check(self) -> Self:
        if {len(values) for values in self.vary.values()} != {len(self.xs)}:
            raise InputError("the lists in vary, and x, advance together. Make them equally long.")
        if not all(type(x) in (int, float) for x in self.xs) or len({*self.xs}) < len(self.xs):
            raise InputError("the first list in vary must be distinct numbers. Or give those as x.")
        if len({*self.names}) < len(self.names):
            raise InputError("two lines have one name. Give one a label.")
        if self.relative_to is not None:
            one_of("line", self.relative_to, self.names)
        return self

    @property
    def xs(self) -> tuple[float, ...]:
        return self.x or tuple(next(iter(self.vary.values())))

    @property
    def names(self) -> list[str]:
        return [line.name for line in self.lines]


class Rule(Spec):
    """Either bounds on the ratio of each line in `of` to each in `over`, or `best_moves`."""

    panels: Names = ()  #: by title; all if left out
    at: tuple[Number, ...] = ()  #: x values; all if left out
    of: Names = ()
    over: Names = ()
    #: Take the lines in `over` at this x, and not at the same one.
    over_at: Number | None = None
    above: Number | None = None
    below: Number | None = None
    #: As x rises, the lowest of these lines moves along this list, and never back.
    best_moves: Names = ()
    #: Each of them must also have its turn.
    through_all: bool = False

    @model_validator(mode="after")
    def _check(self) -> Self:
        ratio = [self.of, self.over, (self.above, self.below) != (None, None)]
        if any(ratio) if len(self.best_moves) > 1 else not all(ratio) or self.best_moves:
            raise InputError("give of, over and a bound (above, below); or two or more best_moves.")
        return self

    def applies_to(self, panel: Panel) -> bool:
        return panel.title in self.panels or not self.panels


class Claim(Spec):
    text: str
    #: The section or slide that states it.
    source: str | None = None
    #: It is a question of the study's own, for which the source does not answer.
    further: bool = False
    rules: Annotated[tuple[Rule, ...], Field(min_length=1)]

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.further and self.source:
            raise InputError("a further question has no source. Leave out source, or further.")
        return self


class Study(Spec):
    name: str
    title: str
    source: str = ""
    panels: Annotated[tuple[Panel, ...], Field(min_length=1, max_length=12)]
    claims: tuple[Claim, ...] = ()

    @model_validator(mode="after")
    def _check(self) -> Self:
        titles = [panel.title for panel in self.panels]
        if len({*titles}) < len(titles):
            raise InputError("two panels have one title. Change one.")
        for rule in (rule for claim in self.claims for rule in claim.rules):
            for title in rule.panels:
                one_of("panel", title, titles)
            for panel in filter(rule.applies_to, self.panels):
                for name in (*rule.of, *rule.over, *rule.best_moves):
                    one_of(f"line in {panel.title!r}:", name, panel.names)
                for x in {*rule.at, rule.over_at} - {None, *panel.xs}:
                    raise InputError(unknown(f"x in {panel.title!r}:", x, map(str, panel.xs)))
        return self


def study_names() -> list[str]:
    return sorted(path.stem for path in _CATALOG.glob("*.toml"))


def load_study(study: PathLike) -> Study:
    """Read a shipped study by name, or a TOML file. Its `[common]` table fills in every panel."""
    path = _CATALOG / f"{study}.toml" if study in study_names() else Path(study)
    if path.suffix.lower() != ".toml":
        raise InputError(unknown("study", str(study), study_names()) + " Or give a TOML file.")
    with about(path):
        table = read_table(path)
        common = table.pop("common", {})
        try:
            panels = [_scenario_beside(path, common | panel) for panel in table.get("panels", [])]
        except TypeError:
            raise InputError("must have a table [common], if any, and tables [[panels]].") from None
        return Study(**table | {"name": path.stem, "panels": panels})


def _scenario_beside(path: Path, panel: dict[str, Any]) -> dict[str, Any]:
    """A scenario file is found from the study's folder."""
    given = panel.get("scenario")
    is_file = isinstance(given, str) and Path(given).suffix
    return panel | {"scenario": str(path.parent / str(given))} if is_file else panel
