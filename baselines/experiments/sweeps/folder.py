"""A sweep's folder: whose it is, and which of its files may be replaced."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import qenvs
from qenvs.baselines.experiments.sweeps.store import saved_keys
from qenvs.baselines.results.sweep import FORMAT, RESULTS, Sweep
from qenvs.errors import InputError
from qenvs.io import ownership
from qenvs.io.files import read_json, write_json
from qenvs.io.locks import Confirm, sole_writer
from qenvs.io.ownership import Origin, check_replaceable, origin_of
from qenvs.model.loading import load_scenario
from qenvs.model.scenario import Scenario

#: The record says which sweep the folder belongs to. Its copy stands in if it is lost.
RECORD, RECORD_COPY = "sweep.json", ".qenvs-sweep.json"
_TABLE, _TABLE_COLUMNS = "results.csv", b"policy,resolved,kind,"

_record = ownership.json_with("version", ["scenario", "jobs", "replications", "warmup"])
_results = ownership.json_with("scenario", ["points", "policies", "seeds", "entries"])


@dataclass(frozen=True)
class SweepFolder:
    """A folder that is locked, and known to hold no other sweep."""

    path: Path
    parameters: list[str]
    confirm: Confirm
    version: str  #: of the release that began it

    def write(self, found: Sweep) -> None:
        # A sweep can take days, in which other files may have come.
        self.confirm()
        check_replaceable(self.path, _outputs(self.parameters), "sweep", is_proven=True)
        found.write(self.path)


@contextmanager
def claimed(
    folder: Path,
    scenario: Scenario,
    lengths: dict[str, Any],
    parameters: list[str],
    keys: Iterable[str],
) -> Iterator[SweepFolder]:
    """Take a folder for the sweep whose cells have these keys. A refusal changes nothing."""
    identity = {"format": FORMAT, "version": qenvs.__version__, "scenario": scenario.fingerprint}
    identity |= {name: None if value is None else int(value) for name, value in lengths.items()}
    with sole_writer(folder) as confirm:
        saved, stored = saved_keys(folder), _stored_identity(folder)
        shares_cells = not saved.isdisjoint(keys)
        is_proven = shares_cells or stored is not None
        # The sweep's own folder can do without the record, if something else has taken its name.
        is_taken = is_proven and origin_of(folder / RECORD, _record) is Origin.FOREIGN
        records = [RECORD_COPY] if is_taken else [RECORD_COPY, RECORD]
        files = _outputs(parameters) | ({} if is_taken else {RECORD: _record})
        if stored is None:
            _check_without_record(folder, scenario, bool(saved), shares_cells)
        elif saved or (read_json(folder / RESULTS) or {}).get("entries"):
            identity["version"] = stored["version"]
            _check_identity(folder, stored, identity)
        check_replaceable(folder, files, "sweep", is_proven)
        for name in records:
            write_json(folder / name, identity)
        yield SweepFolder(folder, parameters, confirm, str(identity["version"]))


def _outputs(parameters: list[str]) -> dict[str, ownership.Recogniser]:
    header = "".join(f"{name}," for name in parameters).encode() + _TABLE_COLUMNS

    def table(path: Path, start: bytes) -> Origin:
        """Never a proof, since `compare` prints the same columns, without the parameters."""
        if start.startswith(_TABLE_COLUMNS) and parameters:
            earlier = read_json(path.with_name(RESULTS)) or {}
            return ownership.plausible_if(earlier.get("points") == [{}])
        has_columns = _TABLE_COLUMNS in start.splitlines()[0]
        return ownership.plausible_if(has_columns or header.startswith(start))

    return {RESULTS: _results, _TABLE: table}


def _stored_identity(folder: Path) -> dict[str, Any] | None:
    for name in (RECORD, RECORD_COPY):
        if origin_of(folder / name, _record) is Origin.OURS:
            return read_json(folder / name)
    return None


def _check_identity(folder: Path, stored: dict[str, Any], identity: dict[str, Any]) -> None:
    for name, value in identity.items():
        if stored[name] != value:
            was = "another scenario" if name == "scenario" else f"{name} = {stored[name]}"
            raise _another_sweep(folder, was.replace("= None", "left out"))


def _check_without_record(
    folder: Path, scenario: Scenario, has_cells: bool, shares_cells: bool
) -> None:
    """A key stands for a cell's scenario and lengths, so one in common settles those.

    A folder of cells alone is anyone's: nothing in it is replaced, or read under another key.
    """
    has_results = origin_of(folder / RESULTS, _results) is Origin.OURS
    if has_results:
        made_with = load_scenario(Sweep.read(folder).scenario)
        if made_with.fingerprint != scenario.fingerprint:
            raise _another_sweep(folder, "another scenario")
    has_remains = has_cells and origin_of(folder / RECORD, _record) is Origin.PLAUSIBLE
    if (has_results or has_remains) and not shares_cells:
        raise InputError(
            f"{folder / RECORD} is missing or damaged, and no cell saved there belongs to this "
            "sweep. Repeat the sweep that made the folder, which mends it, or choose another."
        )


def _another_sweep(folder: Path, difference: str) -> InputError:
    return InputError(
        f"{folder} holds a sweep made with {difference}. Choose another folder, or go back to that."
    )
