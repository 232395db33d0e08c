"""The errors and warnings that users are meant to see."""

from collections.abc import Iterator
from contextlib import contextmanager

__all__ = ["InputError", "KeywordError", "LimitError", "NotApplicableError", "QueueWarning"]


class InputError(ValueError):
    """Bad input. The message names the cause and the remedy."""


class NotApplicableError(InputError):
    """A policy or a formula does not hold for this system."""


class LimitError(InputError):
    """The input, or a run, went past one of the stated limits."""


class KeywordError(InputError, TypeError):
    """A keyword is unknown or cannot be used. Python itself raises `TypeError` for that."""


class QueueWarning(UserWarning):
    """The request is allowed, but its numbers may not mean what they seem to."""


@contextmanager
def about(subject: object) -> Iterator[None]:
    """Put a file's or a field's name before any `InputError`, which keeps its kind."""
    try:
        yield
    except InputError as error:
        kinds = (KeywordError, LimitError, NotApplicableError, InputError)
        kind = next(kind for kind in kinds if isinstance(error, kind))
        raise kind(f"{subject}: {error}") from None
