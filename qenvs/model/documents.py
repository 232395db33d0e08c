"""Files of settings, such as scenarios, studies and recipes, as people save them."""

import json
import re
import tomllib
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from qenvs import limits
from qenvs.errors import InputError, LimitError, QueueWarning
from qenvs.io.encodings import WINDOWS_CODE_PAGE, decode, detect_encoding


def read_table(path: Path) -> dict[str, Any]:
    """The table in a TOML or JSON file, in any encoding. Errors leave the path to the caller."""
    try:
        with path.open("rb") as file:
            data = file.read(limits.MAX_SCENARIO_BYTES + 1)
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(f"cannot be read ({reason}). Check the path.") from None
    if len(data) > limits.MAX_SCENARIO_BYTES:
        raise LimitError(f"is past the limit of {limits.MAX_SCENARIO_BYTES >> 20} MiB.")
    if detect_encoding(data) == WINDOWS_CODE_PAGE:
        message = f"{path} is not UTF-8 and was read as Windows-1252. Save it as UTF-8 to be sure."
        warnings.warn(message, QueueWarning, stacklevel=2)
    text = re.sub(r"\r\n?", "\n", decode(data))
    is_json = text.lstrip().startswith("{")
    try:
        return json.loads(text) if is_json else tomllib.loads(text)
    except RecursionError:
        raise _too_deep() from None
    except ValueError as error:
        raise InputError(
            f"is not valid {'JSON' if is_json else 'TOML'}: {error}. "
            "Text needs straight quotes, and so does a number with a decimal comma."
        ) from None


def _too_deep() -> LimitError:
    return LimitError(f"is nested deeper than the limit of {limits.MAX_NESTING} levels.")


def tidied(value: Any, depth: int = 0) -> Any:
    """Forgive letter case, spaces and hyphens in keys."""
    if depth > limits.MAX_NESTING:
        raise _too_deep()
    if isinstance(value, list | tuple):
        return [tidied(item, depth + 1) for item in value]
    if not isinstance(value, Mapping):
        return value
    table = {}
    for key, item in value.items():
        name = re.sub(r"[\s-]+", "_", str(key).strip().lower())
        if name in table:
            raise InputError(f"the key {name!r} is given twice. Remove one.")
        table[name] = tidied(item, depth + 1)
    return table
