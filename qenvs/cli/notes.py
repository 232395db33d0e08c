"""Failures and warnings of a long run, on standard error."""

import sys
from collections.abc import Sequence

_NOTES_SHOWN = 20


def print_notes(notes: Sequence[str], place: str) -> None:
    from qenvs.io.text import wrapped

    rest = len(notes) - _NOTES_SHOWN
    for note in [*notes[:_NOTES_SHOWN], *[f"{rest:,} more are in {place}."] * (rest > 0)]:
        print(wrapped(note), file=sys.stderr)
