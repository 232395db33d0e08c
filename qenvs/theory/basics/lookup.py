"""Piecewise linear tables that kernels read in constant time, with jumps kept exact."""

from typing import Annotated

import numpy as np

from qenvs.jit import Array, Floats, Ints, Record, Struct, float_bits, inline

COLUMNS = 4
_BUCKET_SHIFT = 52 - 7  # 128 buckets to each doubling


class Line(Record):
    start: float  #: the value just past the cell's left end
    slope: float


class Span(Record):
    first_cell: int
    first_guide: int
    first_bucket: int
    last_bucket: int  #: counted from the first


class Lookup(Struct):
    """Several tables. Cell i of one covers (nodes[i], nodes[i + 1]], and its last is endless."""

    nodes: Floats
    lines: Annotated[Array, Line, 2]  #: [cell, column]
    guide: Ints  #: the cell in which each bucket of like-sized floats starts
    spans: Annotated[Array, Span, 1]  #: [table]


@inline
def locate(lookup: Lookup, table: int, x: float) -> int:
    span = lookup.spans[table]
    bucket = (float_bits(x) >> _BUCKET_SHIFT) - span.first_bucket
    if bucket < 0:
        return span.first_cell
    at = span.first_guide + min(bucket, span.last_bucket)
    low, high = lookup.guide[at], lookup.guide[at + 1]
    while low < high:
        middle = (low + high + 1) // 2
        low, high = (middle, high) if lookup.nodes[middle] < x else (low, middle - 1)
    return low


@inline
def read(lookup: Lookup, cell: int, column: int, x: float) -> float:
    line = lookup.lines[cell, column]
    return line.start + line.slope * (x - lookup.nodes[cell])


class LookupBuilder:
    def __init__(self) -> None:
        self._nodes, self._lines = [np.empty(0)], [Line.zeros(0, COLUMNS)]
        self._guides, self._cells, self._guided = [np.empty(0, np.int64)], 0, 0
        self._spans: list[tuple[int, int, int, int]] = []

    def add(self, nodes: Array, columns: dict[int, tuple[Array, Array]]) -> int:
        """Add a table on nodes rising from 0, from each column's (starts, slopes); number it."""
        lines = Line.zeros(len(nodes), COLUMNS)
        for column, (starts, slopes) in columns.items():
            lines["start"][:, column], lines["slope"][:, column] = starts, slopes
        first, last = (nodes[[1, -1]].view(np.int64) >> _BUCKET_SHIFT).tolist()
        edges = (np.arange(first, last + 2) << _BUCKET_SHIFT).view(np.float64)
        self._spans.append((self._cells, self._guided, first, last - first))
        self._guides.append(self._cells + np.searchsorted(nodes, edges) - 1)
        self._nodes.append(nodes)
        self._lines.append(lines)
        self._cells, self._guided = self._cells + len(nodes), self._guided + len(edges)
        return len(self._spans) - 1

    def build(self) -> Lookup:
        return Lookup(
            nodes=np.concatenate(self._nodes),
            lines=np.concatenate(self._lines, dtype=Line.dtype()),
            guide=np.concatenate(self._guides),
            spans=np.array(self._spans, Span.dtype()),
        )


def through(nodes: Array, starts: Array, ends: Array, last_slope: float = 0) -> tuple[Array, Array]:
    """A column from its values just past each node, and at the right end of each finite cell."""
    return starts, np.append((ends - starts[:-1]) / np.diff(nodes), last_slope)
