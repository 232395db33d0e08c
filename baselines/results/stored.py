"""Opening results that were written as JSON."""

import json
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

from qenvs.checks import stored_format
from qenvs.errors import InputError, about
from qenvs.io.files import PathLike

Results = TypeVar("Results")


def check_format(found: Any, known: int, command: str) -> None:
    with about("Results"):
        stored_format(found, known, f"Give the output of {command}, or upgrade queue-envs.")


def read_stored(path: PathLike, build: Callable[[Any], Results], command: str) -> Results:
    try:
        return build(json.loads(Path(path).read_bytes()))
    except InputError:
        raise
    except (OSError, ValueError, KeyError, TypeError, AttributeError) as error:
        raise InputError(
            f"{path} cannot be read as results ({error}). Give a file of JSON from {command}."
        ) from None
