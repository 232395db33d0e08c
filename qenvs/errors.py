"""The errors and warnings that users are meant to see."""

import difflib
import operator
from collections.abc import Iterable
from typing import Any

__all__ = ["InputError", "LimitError", "NotApplicableError", "QueueWarning"]


class InputError(ValueError):
    """Bad input. The message names the cause and the remedy."""


class NotApplicableError(InputError):
    """A policy or a formula does not hold for this system."""


class LimitError(InputError):
    """The input, or a run, went past one of the stated limits."""


class QueueWarning(UserWarning):
    """The request is allowed, but its numbers may not mean what they seem to."""


def unknown(kind: str, name: object, known: Iterable[str]) -> str:
    """Say that `name` is no known `kind`, with the nearest match and the choices."""
    choices = list(known)
    nearest = difflib.get_close_matches(str(name).lower(), choices, n=1)
    hint = f" Did you mean {nearest[0]!r}?" if nearest else ""
    return f"Unknown {kind} {name!r}.{hint} Choose from: {', '.join(choices)}."


def one_of(field: str, value: Any, choices: Iterable[str]) -> str:
    """Return `value` if it is one of `choices`."""
    choices = list(choices)
    if not isinstance(value, str) or value not in choices:
        raise InputError(unknown(field, value, choices))
    return value


def whole_number(field: str, value: Any, least: int = 0, most: int | None = None) -> int:
    """Return `value` as a Python int, if it is a whole number in range."""
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    if isinstance(value, bool) or not hasattr(value, "__index__") or value < least:
        raise InputError(f"{field} must be a whole number of {least} or more, not {value!r}.")
    if most is not None and value > most:
        raise LimitError(f"{field} is {value:,}, past the limit of {most:,}. Use a smaller value.")
    return operator.index(value)
