"""The figures of one policy, and of several that met the same jobs."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np

from qenvs.baselines.results.briefs import in_brief, marks
from qenvs.baselines.results.estimate import Estimate
from qenvs.checks import unknown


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

    def __repr__(self) -> str:
        name = self.policy + marks(self.approximate, self.warnings)
        return in_brief(self, f"{name}: cost per job {self.cost_per_job}", len(self.warnings))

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
class Ranking:
    """The figures of a `Comparison`, which tables are made from."""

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
