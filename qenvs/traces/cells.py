"""The cells of one column, grouped by shape so that each spelling is parsed once.

A cell's shape is its text in lower case with every digit set to 0: "12:05 PM" has the shape
"00:00 pm". Millions of cells share a few shapes. A pattern is matched against the shape, and
the places that it finds are then read from all those cells at once.
"""

import string
from array import array
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from qenvs.errors import InputError
from qenvs.traces.trace import Floats

Span = tuple[int, int]
Integers = NDArray[np.int64]
Mask = NDArray[np.bool_]

LONGEST_CELL = 100
_MOST_SHAPES = 10_000
_PADDING = " \t\n\"'"
_TO_SHAPE = bytes.maketrans(
    (string.digits + string.ascii_uppercase).encode(), ("0" * 10 + string.ascii_lowercase).encode()
)
# Typographic spaces and signs, the two micro signs, and the full-width forms of East Asian text.
_TO_ASCII = {
    **str.maketrans("\u00a0\u2009\u202f\u2212\u2013\u2019\u00b5\u03bc", "   --'uu", "\u200b"),
    **{code + 0xFEE0: code for code in range(ord("!"), ord("~") + 1)},
}
_MISSING = frozenset(
    ["", "-", "--", "—", ".", "?", "\\n", "#n/a", "<na>", "n/a", "na", "nan", "nat", "none", "null"]
) | {"unknown", "invalid"}


@dataclass(frozen=True)
class Cells:
    """The cells of a column that have one shape."""

    column: str
    shape: str
    rows: NDArray[np.intc]  # (cells,) places in the column
    chars: NDArray[np.uint8]  # (cells, len(shape))
    lines: Integers  # (rows of the column,) line numbers in the file

    def text(self, cell: int = 0, span: Span | None = None) -> str:
        start, stop = span or (0, len(self.shape))
        return self.chars[cell, start:stop].tobytes().decode(errors="replace")

    def integers(self, span: Span) -> Integers:
        """Read the digits in `span`, passing over separators. An absent span gives zeros."""
        total = np.zeros(len(self.rows), np.int64)
        for place in self.digits(span):
            total *= 10
            total += self.chars[:, place] - ord("0")
        return total

    def fractions(self, span: Span) -> Floats:
        """Read the digits in `span` as those after a decimal point."""
        start, stop = span[0], min(span[1], span[0] + 18)
        return self.integers((start, stop)) / 10.0 ** (stop - start)

    def floats(self, places: Sequence[int]) -> Floats:
        """Read the characters at `places` as a number, in which a comma is the decimal mark."""
        chars = np.ascontiguousarray(self.chars[:, places])
        chars[chars == ord(",")] = ord(".")
        return chars.view(f"S{len(places)}").ravel().astype(np.float64)

    def digits(self, span: Span) -> list[int]:
        return [place for place in range(*span) if self.shape[place] == "0"]

    def error(self, problem: str, cell: int = 0) -> InputError:
        line, text = self.lines[self.rows[cell]], self.text(cell)
        return InputError(f"Line {line}, column {self.column!r}: {text!r:.60} {problem}")

    def require(self, holds: Mask, problem: str) -> None:
        if not holds.all():
            raise self.error(problem, int(holds.argmin()))


@dataclass(frozen=True)
class Column:
    """The cells that hold something, in the order in which their shapes first appear."""

    name: str
    length: int
    groups: list[Cells]

    def only(self, keep: Mask) -> "Column":
        """Treat the cells outside `keep` as empty."""
        if keep.all():
            return self
        groups = [
            replace(cells, rows=cells.rows[kept], chars=cells.chars[kept])
            for cells in self.groups
            if (kept := keep[cells.rows]).any()
        ]
        return replace(self, groups=sorted(groups, key=lambda cells: cells.rows[0]))


class ColumnBuilder:
    """Collects a column at one byte a character, where Python strings would take fifty a cell."""

    def __init__(self, name: str) -> None:
        self._name, self._length = name, 0
        self._rows: dict[bytes, array[int]] = defaultdict(lambda: array("i"))
        self._chars: dict[bytes, bytearray] = defaultdict(bytearray)

    def extend(self, texts: Sequence[str]) -> None:
        joined = "\0".join(texts)
        data = (joined if joined.isascii() else joined.translate(_TO_ASCII)).encode(
            errors="replace"
        )
        cells, places = data.split(b"\0"), defaultdict(list)
        for place, shape in enumerate(data.translate(_TO_SHAPE).split(b"\0")):
            places[shape].append(place)
        for shape, found in places.items():
            self._rows[shape].frombytes((np.array(found, np.intc) + self._length).tobytes())
            self._chars[shape] += b"".join([cells[place] for place in found])
        self._length += len(texts)
        if len(self._rows) > _MOST_SHAPES:
            raise InputError(
                f"Column {self._name!r} holds free text, not times. "
                "Choose another with --arrival-column or --size-column."
            )

    def finish(self, lines: Integers) -> Column:
        groups = []
        for key, rows in self._rows.items():
            if key.decode().strip(_PADDING) in _MISSING:
                continue
            padded = key.decode("latin-1")  # one character for each byte
            shape = padded.strip(_PADDING)
            start = padded.index(shape)
            chars = np.frombuffer(self._chars[key], np.uint8).reshape(len(rows), len(key))
            chars = chars[:, start : start + len(shape)]
            groups.append(Cells(self._name, shape, np.frombuffer(rows, np.intc), chars, lines))
        return Column(self._name, self._length, groups)


def shape_of(text: str) -> str:
    """The shape of a single cell."""
    data = text.translate(_TO_ASCII).strip(_PADDING).encode(errors="replace")
    return data.translate(_TO_SHAPE).decode("latin-1")
