"""What is particular to the output of Slurm's sacct."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pyarrow.compute as pc

from qenvs.traces import names
from qenvs.traces.columns import Column, Floats, Mask
from qenvs.traces.table import Merge, Remarks, Rules, repeated

COMMAND = "sacct --allocations --parsable2 --format=JobID,Submit,Elapsed,State,Timelimit"
_IDS = {"jobid", "jobidraw"}
_OWN_FIELDS = {"elapsed", "elapsedraw", "alloccpus", "ncpus", "exitcode", "jobidraw", "jobname"}
_EMPTY_FOR_STEPS = {"partition", "user"}
_UNITS = dict.fromkeys(("elapsed", "elapsedraw", "totalcpu", "cputimeraw", "timelimit"), "s")
_UNFINISHED = "^(RUNNING|SUSPENDED)"
_RUNS_AGAIN = "^(REQUEUE|PREEMPT|NODE_FAIL|BOOT_FAIL|RESIZING|RQ$|PR$|NF$)"
_COMPONENT = r"\+\d+$"


class _Run(NamedTuple):
    submit: float
    is_last: bool  # as its state shows
    size: float
    component: int
    row: int


def is_header(header: Sequence[str]) -> bool:
    keys = set(map(names.key_of, header))
    return {"submit", "elapsed"} <= keys or bool(
        keys & _IDS and (keys & _OWN_FIELDS or {"submit", "start", "end"} <= keys)
    )


class Accounting(Rules):
    """Tells jobs from their steps, their components and their earlier runs."""

    export = f" Or export the log with: {COMMAND}"

    def __init__(self, header: Sequence[str]) -> None:
        self.places = names.find(header, _IDS | _EMPTY_FOR_STEPS | {"state", "cluster"})

    def unit_of(self, name: str) -> str | None:
        return (_UNITS | {"timelimitraw": "min"}).get(names.key_of(name))

    def screen(self, columns: Sequence[Column], keep: Mask, remarks: Remarks) -> None:
        if ids := _called(columns, _IDS):
            remarks.skip(keep, _steps(ids, _called(columns, _EMPTY_FOR_STEPS)), "job step")
        else:
            remarks.notes.append(
                "There is no JobID column, so any steps of Slurm jobs count as jobs. "
                "sacct leaves them out when run with --allocations."
            )
        for states in _called(columns, {"state"}):
            if running := np.count_nonzero(keep & states.matches(_UNFINISHED)):
                remarks.notes.append(
                    f"Jobs still running: {running:,}. Their size is the time used so far."
                )

    def combine(
        self, columns: Sequence[Column], keep: Mask, arrivals: Floats, sizes: Floats
    ) -> list[Merge]:
        # In a table that only resembles sacct's, rows that share a job_id may be its tasks.
        ids = [column for column in columns if column.name.lower() in _IDS]
        if not ids:
            return []
        job = min(ids, key=lambda column: len(column.name))
        whole, is_named = job, keep & job.matches("[^+]$")
        if job.may_hold(b"+"):
            whole = replace(job, cells=pc.replace_substring_regex(job.trimmed(), _COMPONENT, ""))
        keys = whole.codes()
        for cluster in _called(columns, {"cluster"}):
            keys = np.unique(keys + len(keys) * cluster.codes(), return_inverse=True)[1]
        if not (groups := repeated(keys, is_named)):
            return []
        states = _called(columns, {"state"})
        again = states[0].matches(_RUNS_AGAIN) if states else np.ones(len(sizes), np.bool_)
        facts = (arrivals, ~again, sizes, job.codes(), np.arange(len(sizes)))
        runs = ([_Run._make(fact[row] for fact in facts) for row in rows] for rows in groups)
        return [_merged(job) for each in runs for job in _jobs(each)]


def _called(columns: Sequence[Column], keys: set[str]) -> list[Column]:
    return [column for column in columns if names.key_of(column.name) in keys]


def _steps(ids: Sequence[Column], job_fields: Sequence[Column]) -> Mask:
    """A step has a point in its id, unless sacct cut that short with a plus sign."""
    steps, unsure = np.zeros(len(ids[0]), np.bool_), np.ones(len(ids[0]), np.bool_)
    for column in ids:
        if not column.may_hold(b".+"):
            return steps
        steps |= unsure & column.matches(r"\.")
        unsure &= ~steps & column.matches(r"\+$")
    if unsure.any() and not job_fields:
        raise ids[-1].error(
            int(unsure.argmax()),
            ids[-1].text(int(unsure.argmax())),
            f"is cut short, so a job cannot be told from its steps. Export the log with: {COMMAND}",
        )
    for column in job_fields if unsure.any() else ():
        unsure &= ~column.matches(".")
    return steps | unsure


def _jobs(runs: list[_Run]) -> list[list[_Run]]:
    """Sort the runs under one job number into jobs, as Slurm in time uses a number again."""
    jobs: list[list[_Run]] = []
    ended: dict[int, float] = {}  # when each component's last run was submitted
    for run in sorted(runs):
        if not jobs or ended.get(run.component, run.submit) != run.submit:
            jobs.append([])
            ended = {}
        jobs[-1].append(run)
        if run.is_last:
            ended[run.component] = run.submit
    return jobs


def _merged(job: list[_Run]) -> Merge:
    """A job's runs add up. Its components run side by side, so the longest counts."""
    # Exports that overlap hold a run twice, and the shorter was seen while it was running.
    runs = {(run.component, run.submit, run.is_last or -run.size): run for run in job}
    totals: dict[int, float] = {}
    for run in runs.values():
        totals[run.component] = totals.get(run.component, 0.0) + run.size
    reason = "further run of a requeued job" if len(runs) > 1 else "repeated record"
    rows = [run.row for run in job]
    return Merge(rows, max(totals.values()), "component of a job" if len(totals) > 1 else reason)
