"""`qenvs compare`."""

import sys
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from qenvs.cli import options
from qenvs.cli.reading import Reading, trace_given, with_reading


class Format(StrEnum):
    TABLE = "table"
    JSON = "json"
    CSV = "csv"


@with_reading
def compare(
    reading: Reading,
    scenario: options.ScenarioArgument = None,
    policies: options.Policies = None,
    load: options.Load = None,
    jobs: options.Jobs = None,
    replications: options.Replications = None,
    warmup: options.Warmup = None,
    seed: options.Seed = 0,
    workers: options.Workers = None,
    format: Annotated[Format, typer.Option(help="How to print the results.")] = Format.TABLE,
    report: options.Report = None,
    trace: Annotated[Path | None, typer.Option(help="A job log to replay once.")] = None,
    servers: options.Servers = None,
    split: options.Split = None,
) -> None:
    """Rank policies on the same jobs, with 95% intervals."""
    from qenvs import baselines
    from qenvs.baselines.results.tables import warning_lines
    from qenvs.io.text import wrapped

    job_log = trace_given(trace, reading)
    if report:
        from qenvs.baselines.plots import check_report_path

        check_report_path(report)
    comparison = baselines.compare(
        scenario,
        policies,
        load=load,
        trace=job_log,
        servers=servers,
        split=split,
        jobs=jobs,
        replications=replications,
        warmup=warmup,
        seed=seed,
        workers=workers,
    )
    if format is Format.TABLE:
        print(comparison.to_table(with_warnings=False))
    else:
        print(comparison.to_json() if format is Format.JSON else comparison.to_csv().rstrip("\n"))
    for warning in warning_lines(comparison):
        print(wrapped(warning), file=sys.stderr)
    if report:
        baselines.write_report(comparison, report)
