"""What is particular to the output of Slurm's sacct."""

from collections.abc import Sequence

from qenvs.errors import InputError
from qenvs.traces import names

COMMAND = "sacct --allocations --parsable2 --format=JobID,Submit,Elapsed"
_IDS = {"jobid", "jobidraw"}
_OWN_FIELDS = {"elapsed", "elapsedraw", "alloccpus", "ncpus", "exitcode", "jobidraw", "jobname"}
_EMPTY_FOR_STEPS = {"partition", "user"}
_UNFINISHED = ("RUNNING", "SUSPENDED")


def is_header(header: Sequence[str]) -> bool:
    keys = set(map(names.key_of, header))
    return {"submit", "elapsed"} <= keys or bool(
        keys & _IDS and (keys & _OWN_FIELDS or {"submit", "start", "end"} <= keys)
    )


class Accounting:
    """Tells jobs from their steps, which repeat the time of the job."""

    def __init__(self, header: Sequence[str]) -> None:
        self._ids = names.find(header, _IDS)
        self._job_fields = names.find(header, _EMPTY_FOR_STEPS)
        self._states = names.find(header, {"state"})
        self._unfinished = 0

    def reason_to_skip(self, row: Sequence[str]) -> str | None:
        if self._is_step(row):
            return "job step"
        for place in self._states:
            self._unfinished += row[place].strip().startswith(_UNFINISHED)
        return None

    def notes(self) -> list[str]:
        notes = []
        if not self._ids:
            notes.append(
                "There is no JobID column, so any steps of Slurm jobs count as jobs. "
                "sacct leaves them out when run with --allocations."
            )
        if self._unfinished:
            notes.append(
                f"Jobs still running: {self._unfinished:,}. Their size is the time used so far."
            )
        return notes

    def _is_step(self, row: Sequence[str]) -> bool:
        cut = None
        for place in self._ids:
            job = row[place].strip()
            if "." in job:
                return True
            if not job.endswith("+"):
                return False
            cut = job  # sacct ends a value that is too wide with a plus sign
        if cut and not self._job_fields:
            raise InputError(
                f"column 'JobID': {cut!r} is cut short, so a job cannot be told from its steps. "
                f"Export the log with: {COMMAND}"
            )
        return bool(cut) and not any(row[place].strip() for place in self._job_fields)
