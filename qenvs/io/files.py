"""Files that are either whole or absent, whenever the program stops."""

import hashlib
import io
import json
import os
import tempfile
import uuid
import zipfile
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from qenvs.errors import InputError, LimitError
from qenvs.jit import Array

PathLike = str | os.PathLike[str]
_MOST_BYTES = 2**30


def write_atomically(path: Path, content: str | bytes) -> None:
    partial = path.with_name(f".{uuid.uuid4().hex}.partial")
    try:
        try:
            with partial.open("wb") as file:
                file.write(content.encode() if isinstance(content, str) else content)
                file.flush()
                os.fsync(file.fileno())
            partial.replace(path)
        finally:
            partial.unlink(missing_ok=True)
    except OSError as error:
        raise unwritable(path, error) from None


def write_json(path: Path, content: Any) -> None:
    write_atomically(path, json.dumps(content, indent=1, allow_nan=False) + "\n")


def read_json(path: Path) -> dict[str, Any] | None:
    """The file's table, or None if it is missing or damaged."""
    try:
        content = json.loads(path.read_bytes())
    except (OSError, ValueError, RecursionError):
        return None
    return content if isinstance(content, dict) else None


def write_arrays(path: Path, arrays: dict[str, Any]) -> None:
    content = io.BytesIO()
    np.savez(content, **arrays)
    write_atomically(path, content.getvalue())


def read_arrays(path: Path, remedy: str = "Restore it or retrain.") -> dict[str, Array]:
    """The arrays of an .npz file. One that would need pickle is refused."""
    try:
        with zipfile.ZipFile(path) as archive:
            if sum(member.file_size for member in archive.infolist()) > _MOST_BYTES:
                raise LimitError(f"it unpacks to over {_MOST_BYTES >> 30} GiB")
            return {
                name.removesuffix(".npy"): np.lib.format.read_array(io.BytesIO(archive.read(name)))
                for name in archive.namelist()
            }
    except Exception as error:  # zipfile and its decompressors report damage in many ways
        reason = getattr(error, "strerror", None) or error
        raise InputError(f"{path} cannot be read ({reason}). {remedy}") from None


def digest_of(paths: Iterable[Path]) -> str:
    """One hash of those that are files, or "" if none is."""
    try:
        parts = [hashlib.sha256(path.read_bytes()).digest() for path in paths if path.is_file()]
    except OSError as error:
        raise InputError(f"{error.filename} cannot be read ({error.strerror}). Check it.") from None
    return hashlib.sha256(b"".join(parts)).hexdigest() if parts else ""


def writable_folder(path: PathLike) -> Path:
    """Make the folder if need be, and prove that it takes files."""
    folder = Path(path)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except FileExistsError:
        raise _not_a_folder(folder) from None
    except (OSError, ValueError) as error:
        raise unwritable(folder, error) from None
    return folder


def check_folder_or_absent(path: Path) -> None:
    """Raise now what making this folder would raise after a long run."""
    if os.path.lexists(path) and not path.is_dir():
        raise _not_a_folder(path)


def writable_file(path: PathLike, suffixes: tuple[str, ...]) -> Path:
    """The suffix keeps a slip from overwriting a scenario or results."""
    file = Path(path)
    if file.suffix.lower() not in suffixes:
        raise InputError(f"{file} must end in {' or '.join(suffixes)}. Change the name.")
    if os.path.isdir(file):
        raise InputError(f"{file} is a folder. Name a file.")
    writable_folder(file.parent)
    return file


def _not_a_folder(path: Path) -> InputError:
    return InputError(f"{path} is a file, where a folder is needed. Rename one.")


def unwritable(path: Path, error: Exception) -> InputError:
    reason = getattr(error, "strerror", None) or error
    return InputError(f"{path} cannot be written ({reason}). Choose another place, or make room.")
