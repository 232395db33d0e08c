"""What is particular to the output of Slurm's sacct."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pyarrow.compute as pc

from qenvs.traces import names
from qenvs.traces.columns import Column, Floats, Integers, Mask
from qenvs.traces.table import Merge, Remarks, Rules, repeated

COMMAND = "sacct --allocations --parsable2 --format=JobID,Submit,Elapsed,State,Timelimit"
_IDS = {"jobid", "jobidraw"}
_OWN_FIELDS = {"elapsed", "elapsedraw", "alloccpus", "ncpus", "exitcode", "jobidraw", "jobname"}
_EMPTY_FOR_STEPS = {"partition", "user"}
_UNITS = dict.fromkeys(("elapsed", "elapsedraw", "totalcpu", "cputimeraw", "timelimit"), "s")
_UNFINISHED = "^(RUNNING|SUSPENDED)"
_RUNS_AGAIN = "^(REQUEUE|PREEMPT|NODE_FAIL|BOOT_FAIL|RESIZING|RQ$|PR$|NF$)"
_COMPONENT = r"\+\d+$"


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
        parts = job.codes()
        return [
            merge
            for rows in groups
            for merge in _merges(rows, parts, again, arrivals, sizes, has_states=bool(states))
        ]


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


def _merges(
    rows: list[int],
    parts: Integers,
    again: Mask,
    arrivals: Floats,
    sizes: Floats,
    *,
    has_states: bool,
) -> list[Merge]:
    """Sort rows with one job number into jobs, as Slurm uses a number again in time.

    A job's runs add up. Its components run side by side, so the longest counts.
    """
    jobs: list[dict[int, list[int]]] = []  # each component's rows
    for row in sorted(rows, key=lambda row: (arrivals[row], not again[row])):
        earlier = jobs[-1].get(parts[row]) if jobs else None
        if not jobs or (
            earlier and not again[earlier[-1]] and arrivals[earlier[-1]] != arrivals[row]
        ):
            jobs.append({})
        jobs[-1].setdefault(parts[row], []).append(row)
    merges = []
    for job in jobs:
        # Exports that overlap hold a run twice, and the earlier may have seen it still running.
        runs = [
            {
                (arrivals[row], has_states and again[row] and sizes[row]): row
                for row in sorted(each, key=sizes.__getitem__)
            }
            for each in job.values()
        ]
        size = max(sizes[list(each.values())].sum() for each in runs)
        reason = "further run of a requeued job" if len(runs[0]) > 1 else "repeated record"
        members = sorted(row for each in job.values() for row in each)
        merges.append(Merge(members, size, "component of a job" if len(job) > 1 else reason))
    return merges
