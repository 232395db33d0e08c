"""A table of numbers, held by column."""

import math
from typing import TYPE_CHECKING

from qenvs.baselines.results import markup
from qenvs.baselines.results.frames import data_frame
from qenvs.io.text import aligned
from qenvs.jit import Array

if TYPE_CHECKING:
    from pandas import DataFrame

_ROWS_AT_EACH_END = 5
_ROWS_AT_ONCE = 65_536


class Columns(dict[str, Array]):
    """A dict from column names to NumPy arrays of one length. It prints as a table."""

    def to_pandas(self) -> "DataFrame":
        """A pandas data frame with these columns."""
        return data_frame(dict(self))

    def to_csv(self) -> str:
        """CSV text that reads back to the same floats. A missing number is an empty cell."""
        parts = [",".join(self) + "\n"]
        for first in range(0, self._length, _ROWS_AT_ONCE):
            cells = [
                map(repr, own[first : first + _ROWS_AT_ONCE].tolist()) for own in self.values()
            ]
            lines = "".join(",".join(row) + "\n" for row in zip(*cells, strict=True))
            parts.append(lines.replace("nan", ""))
        return "".join(parts)

    @property
    def _length(self) -> int:
        return len(next(iter(self.values()), ()))

    def __repr__(self) -> str:
        return "\n".join(aligned(excerpt(self), 0))

    def _repr_html_(self) -> str:
        return markup.for_notebook(f"{self._length:,} rows", [markup.table(excerpt(self), 0)])


def excerpt(columns: Columns) -> list[list[str]]:
    """The headings, and the first and last few rows behind their numbers."""

    def row(at: int) -> list[str]:
        return [str(at), *(number(own[at]) for own in columns.values())]

    places, few = range(columns._length), _ROWS_AT_EACH_END
    if len(places) <= 2 * few:
        return [["", *columns], *map(row, places)]
    gap = ["..."] * (1 + len(columns))
    return [["", *columns], *map(row, places[:few]), gap, *map(row, places[-few:])]


def number(value: float, digits: int = 7) -> str:
    if math.isnan(value):
        return "-"
    return f"{value:,.0f}" if value >= 10**digits else f"{value:.{digits}g}"
