"""`reproduce`: run studies, and write each one's figure, data and verdicts."""

import math
import os
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from qenvs.baselines.experiments.studies.claims import HOLDS, Samples, Verdict, judge, paired_ratio
from qenvs.baselines.experiments.studies.definition import (
    Claim,
    Line,
    Panel,
    Study,
    load_study,
    study_names,
)
from qenvs.baselines.experiments.studies.formulas import FORMULAS
from qenvs.baselines.experiments.sweeps.cells import Cell, beyond_name
from qenvs.baselines.experiments.sweeps.grid import common_lengths
from qenvs.baselines.experiments.sweeps.parameters import with_parameters
from qenvs.baselines.experiments.sweeps.store import Store
from qenvs.baselines.experiments.sweeps.workers import checked_workers
from qenvs.baselines.reports import charts
from qenvs.baselines.reports.canvas import save_figure
from qenvs.baselines.reports.costs import costs_of
from qenvs.baselines.reports.labels import cost_name, parameter_label
from qenvs.baselines.results.estimate import Estimate
from qenvs.errors import InputError
from qenvs.io import ownership
from qenvs.io.files import (
    PathLike,
    check_folder_or_absent,
    writable_folder,
    write_atomically,
    write_json,
)
from qenvs.io.locks import sole_writer
from qenvs.io.text import as_csv, printable, wrapped
from qenvs.model.loading import load_scenario
from qenvs.model.seeds import checked_seed

FORMAT = 1
_QUICK = 20  #: times fewer jobs
_CHECKS_SHOWN = 4
_CLAIMS, _DATA, _FIGURE = "claims.json", "data.csv", "figure.png"
_COLUMNS = ("panel", "line", "x", "mean", "ci95", "jobs", "warnings")
_OUTPUTS = {
    _CLAIMS: ownership.json_with("study", ["seed", "claims", "failures"]),
    _DATA: ownership.csv_with(_COLUMNS),
    _FIGURE: ownership.figure,
}


class _Point(NamedTuple):
    panel: Panel
    line: Line
    x: float
    cell: Cell


@dataclass(frozen=True)
class Findings:
    """What one study found; `print` gives its verdicts."""

    study: Study
    folder: Path  #: holds figure.png, data.csv and claims.json
    verdicts: list[Verdict]
    rows: list[dict[str, Any]]  #: as in data.csv
    failures: list[str]

    def __str__(self) -> str:
        lines = [printable(f"{self.study.name}: {self.study.title} ({self.folder})")]
        judged = list(zip(self.study.claims, self.verdicts, strict=True))
        for further, heading in ((False, []), (True, ["Further questions, not the source's:"])):
            own = [line for pair in judged if pair[0].further == further for line in _told(*pair)]
            lines += heading + own if own else []
        warned = sum(bool(row["warnings"]) for row in self.rows)
        if warned:
            lines.append(f"! {warned} of {len(self.rows)} points carry a warning; see data.csv.")
        return "\n".join(lines)


def _told(claim: Claim, verdict: Verdict) -> Iterator[str]:
    notes = "; ".join(filter(None, [claim.source, verdict.summary]))
    yield wrapped(f"{verdict.verdict.upper()}: {verdict.claim} ({notes})")
    telling = [c for c in verdict.checks if c.verdict == verdict.verdict != HOLDS]
    yield from (wrapped(f"  {check}") for check in telling[:_CHECKS_SHOWN])


def reproduce(
    studies: PathLike | Iterable[PathLike] | None = None,
    *,
    out: PathLike = "studies",
    quick: bool = False,
    seed: int = 0,
    workers: int | None = None,
    scheduler: Any = None,
    progress: bool = True,
) -> list[Findings]:
    """Run studies, each into a folder of its own in `out`. Cells saved there are reused.

    Args:
        studies: names or TOML files; by default, every shipped study.
        out: gets a folder for each study, and `cells`, which they share. It is refused while
            another run is using it, and if a file that `reproduce` did not write would be
            replaced.
        quick: a twentieth of the jobs, so that more claims stay undecided. The folders' names
            then end in `-quick`.
        seed: fixes every random number.
        workers: local cores to use; by default, all. The results do not depend on it.
        scheduler: the address of a Dask scheduler, or a Dask client, in place of local cores.
        progress: show a bar, and how many cells were already saved, on standard error.

    Returns:
        What each study found, in the order given.

    Example:
        >>> (found,) = reproduce("energy-two", out="studies", quick=True)
        >>> print(found)
    """
    named = [studies] if isinstance(studies, str | os.PathLike) else studies
    loaded = [load_study(study) for study in dict.fromkeys(named or study_names())]
    if len({study.name for study in loaded}) < len(loaded):
        raise InputError("Two studies have one name, and would share a folder. Rename one file.")
    plans = [list(_points(study, quick, checked_seed(seed))) for study in loaded]
    cores, store = checked_workers(workers, scheduler), Store(Path(out))
    folders = [Path(out, study.name + "-quick" * quick) for study in loaded]
    cells = (point.cell for plan in plans for point in plan if point.line.formula is None)
    with sole_writer(store.folder) as confirm:
        _check_outputs(folders)
        for folder in folders:
            writable_folder(folder)
        store.fill(cells, cores, scheduler, progress)
        # Studies can take hours, in which other files may have come.
        confirm()
        _check_outputs(folders)
        return [_report(*parts, store) for parts in zip(loaded, plans, folders, strict=True)]


def _check_outputs(folders: list[Path]) -> None:
    for folder in folders:
        check_folder_or_absent(folder)
        ownership.check_replaceable(folder, _OUTPUTS, "reproduce")


def _points(study: Study, quick: bool, seed: int) -> Iterator[_Point]:
    for panel in study.panels:
        base = load_scenario(panel.scenario)
        for at, x in enumerate(panel.xs):
            varied = {path: values[at] for path, values in panel.vary.items()}
            for line in panel.lines:
                scenario = with_parameters(base, panel.set | line.set | varied)
                lengths = common_lengths(scenario, panel.jobs, panel.replications, None)
                if quick and lengths.jobs:
                    lengths = lengths._replace(jobs=max(lengths.jobs // _QUICK, 1))
                elif quick:
                    lengths = lengths._replace(replications=max(lengths.replications // _QUICK, 2))
                carried = beyond_name(line.policy) if line.policy else {}
                cell = Cell(scenario, line.policy or "", seed, lengths, **carried)
                yield _Point(panel, line, x, cell)


def _measured(point: _Point, store: Store) -> tuple[list[float], list[str]]:
    """The value in each replication, and any warnings. Raises if there is no value."""
    cell = point.cell
    if point.line.formula is not None:
        value = FORMULAS[point.line.formula][0](cell.scenario, cell.policy)
        costs, warnings, is_infinite = [value] * cell.lengths.replications, [], math.isinf(value)
    elif cell.key in store.failed:
        raise InputError(store.failed[cell.key].reason)
    else:
        result = store.finished[cell.key].with_references[0]
        costs, warnings = costs_of(result, cell.lengths.replications), result.warnings
        is_infinite = result.cost_per_job.infinite
    if is_infinite:
        raise InputError("It is infinite.")
    return costs, warnings


def _report(study: Study, points: list[_Point], folder: Path, store: Store) -> Findings:
    samples, drawn, rows, failures = {}, {}, [], []
    for point in points:
        panel, line, x, cell = point
        try:
            costs, warnings = _measured(point, store)
        except InputError as error:
            failures.append(f"{study.name}: {panel.title}: {line.name} at {x:g}: {error}")
            continue
        samples[panel.title, line.name, x] = costs
        # An unstable queue's mean tells only how long the run was.
        if not any(warning.startswith("Unstable:") for warning in warnings):
            drawn[panel.title, line.name, x] = costs
        value = Estimate(costs[0], 0.0) if line.formula else Estimate.of(costs)
        jobs = 0 if line.formula else store.finished[cell.key].with_references[0].jobs
        row = (panel.title, line.name, x, value.mean, value.ci95, jobs, " ".join(warnings))
        rows.append(dict(zip(_COLUMNS, row, strict=True)))
    verdicts = [judge(claim, study.panels, samples) for claim in study.claims]
    claims = [
        verdict._asdict()
        | {"source": claim.source, "further": claim.further}
        | {"checks": [check._asdict() for check in verdict.checks]}
        for claim, verdict in zip(study.claims, verdicts, strict=True)
    ]
    header = {"format": FORMAT, "study": study.name, "seed": points[0].cell.seed}
    write_json(folder / _CLAIMS, header | {"claims": claims, "failures": failures})
    write_atomically(folder / _DATA, as_csv(rows))
    panels = [_chart(panel, drawn) for panel in study.panels]
    save_figure(charts.curves(study.title, panels), folder / _FIGURE)
    return Findings(study, folder, verdicts, rows, failures)


def _chart(panel: Panel, samples: Samples) -> charts.Panel:
    def estimate(name: str, x: float) -> Estimate:
        own = (panel.title, name, x)
        if panel.relative_to is None:
            return Estimate.of(samples.get(own, [math.nan]))
        return paired_ratio(samples, own, (panel.title, panel.relative_to, x))

    scenario = with_parameters(load_scenario(panel.scenario), panel.set)
    cost, unit = cost_name(scenario.costs.to_dict())
    label = f"{cost} over {panel.relative_to} (ratio)" if panel.relative_to else f"{cost} ({unit})"
    return charts.Panel(
        title=panel.title,
        x_label=panel.x_label or parameter_label(next(iter(panel.vary))),
        y_label=panel.y_label or label,
        lines={name: [(x, estimate(name, x)) for x in panel.xs] for name in panel.names},
        log_x=panel.log_x,
    )
