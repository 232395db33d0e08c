"""What a comparison found, and its stored form."""

import json
import math
from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from qenvs.baselines.files import PathLike
from qenvs.baselines.text import as_csv
from qenvs.checks import stored_format, unknown
from qenvs.errors import InputError, about

FORMAT = 1


@dataclass(frozen=True)
class Estimate:
    """A mean over replications and the half-width of its 95% interval, where there is one."""

    mean: float | None
    ci95: float | None = None
    #: The true mean is infinite, so `mean` is only what this sample happened to give.
    infinite: bool = False

    @classmethod
    def of(cls, samples: ArrayLike) -> Self:
        from scipy.special import stdtrit

        values = np.asarray(samples, float)
        if not np.isfinite(values).all():
            return cls(None)
        if len(values) < 2:
            return cls(float(values[0]))
        error = values.std(ddof=1) / math.sqrt(len(values))
        return cls(float(values.mean()), float(stdtrit(len(values) - 1, 0.975) * error))

    def __str__(self) -> str:
        if self.infinite or self.mean is None:
            return "inf" if self.infinite else "-"
        if not self.ci95:
            return f"{self.mean:.4g}" if abs(self.mean) < 1e4 else f"{self.mean:,.0f}"
        digits = min(max(1 - math.floor(math.log10(self.ci95)), 0), 8)
        return f"{self.mean:,.{digits}f} ± {self.ci95:,.{digits}f}"


@dataclass(frozen=True)
class Result:
    """One policy's figures. Times are in the scenario's units; means are per admitted job."""

    policy: str  #: as it was asked for
    resolved: str  #: with its base, parameters and switch-off rules filled in
    knows: str
    jobs: int  #: measured, in all replications together
    cost_per_job: Estimate  #: per arriving job, lost ones included
    response_time: Estimate
    waiting_time: Estimate
    slowdown: Estimate
    p50: Estimate  #: of response time
    p95: Estimate
    p99: Estimate
    utilisation: Estimate  #: work done, over what all the servers could do
    blocking: Estimate  #: the share of jobs lost
    energy: Estimate  #: running, sleeping and switching costs, per job
    servers_on: Estimate
    switch_rate: Estimate  #: setups begun per unit time
    components: dict[str, Estimate]  #: weighted, so that they add up to `cost_per_job`
    server_utilisation: list[float]
    costs: list[float]  #: per job, in each replication
    difference: Estimate = Estimate(None)  #: paired: its cost less the best policy's
    gap: Estimate = Estimate(None)  #: paired: its cost over the yardstick's, less 1
    #: Likewise over each reference's.
    over_references: dict[str, Estimate] = field(default_factory=dict)
    exact_cost: float | None = None
    approximate: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    details: dict[str, Any] = field(default_factory=dict)

    @classmethod
    def from_dict(cls, stored: dict[str, Any]) -> Self:
        kinds = cls.__annotations__
        fields = dict(stored)
        for name, value in stored.items():
            if kinds[name] is Estimate:
                fields[name] = Estimate(**value)
            elif kinds[name] == dict[str, Estimate]:
                fields[name] = {key: Estimate(**part) for key, part in value.items()}
        return cls(**fields)


@dataclass(frozen=True)
class Comparison:
    """Policies ranked by cost, best first. Index it by name or by rank; `print` gives a table."""

    scenario: dict[str, Any]
    seed: int
    load: float | None
    replications: int
    jobs_per_replication: int
    warmup: int
    results: list[Result]
    #: Systems with a shared queue, on the same jobs. They are not dispatch policies.
    references: list[Result] = field(default_factory=list)
    #: What `gap` is measured against: {"kind": "optimum" or "bound", "name": …, "cost": …}.
    yardstick: dict[str, Any] | None = None
    skipped: dict[str, str] = field(default_factory=dict)  #: policies that did not run, and why
    warnings: list[str] = field(default_factory=list)  #: about the run as a whole

    def __iter__(self) -> Iterator[Result]:
        return iter(self.results)

    def __len__(self) -> int:
        return len(self.results)

    @property
    def with_references(self) -> list[Result]:
        return [*self.results, *self.references]

    def __getitem__(self, key: str | int) -> Result:
        if not isinstance(key, str):
            return self.results[key]
        rows = self.with_references
        named = {row.resolved: row for row in rows} | {row.policy: row for row in rows}
        if key not in named:
            raise KeyError(self.skipped.get(key) or unknown("result", key, named))
        return named[key]

    def difference(self, policy: str, other: str) -> Estimate:
        """The cost per job of `policy` less that of `other`, paired by replication."""
        own, theirs = (row.costs or row.exact_cost or 0.0 for row in (self[policy], self[other]))
        return Estimate.of(np.atleast_1d(np.subtract(own, theirs)))

    def to_dict(self) -> dict[str, Any]:
        return {"format": FORMAT, **asdict(self, dict_factory=_without_false_infinite)}

    def to_json(self) -> str:
        return json.dumps(self.to_dict(), indent=1, allow_nan=False)

    def to_csv(self) -> str:
        from qenvs.baselines.tables import tidy_rows

        return as_csv(tidy_rows(self))

    def to_table(self, with_warnings: bool = True) -> str:
        from qenvs.baselines.tables import as_text

        return as_text(self, with_warnings)

    def __str__(self) -> str:
        return self.to_table()

    @classmethod
    def from_dict(cls, stored: dict[str, Any]) -> Self:
        fields = dict(stored)
        with about("Results"):
            remedy = "Give the output of compare, or upgrade queue-envs."
            stored_format(fields.pop("format", None), FORMAT, remedy)
        for key in ("results", "references"):
            fields[key] = [Result.from_dict(row) for row in fields[key]]
        return cls(**fields)

    @classmethod
    def read(cls, path: PathLike) -> Self:
        """Read what `to_json` or `qenvs compare --format json` wrote."""
        try:
            return cls.from_dict(json.loads(Path(path).read_bytes()))
        except InputError:
            raise
        except (OSError, ValueError, KeyError, TypeError) as error:
            raise InputError(
                f"{path} cannot be read as results ({error}). Give a file of JSON from compare."
            ) from None


def _without_false_infinite(pairs: Sequence[tuple[str, Any]]) -> dict[str, Any]:
    return {key: value for key, value in pairs if key != "infinite" or value}
