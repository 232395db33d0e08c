"""Tables from records that each name their own fields."""

from collections.abc import Iterable, Mapping, Sequence
from itertools import chain
from typing import Any

import numpy as np

from qenvs.traces import names
from qenvs.traces.columns import Column, strings
from qenvs.traces.table import SAMPLE_ROWS, Batch, Table, gather

Record = tuple[int, Mapping[str, Any]]  # its place in the log, and its fields by their paths


def record_table(format: str, groups: Iterable[list[Record]], noun: str = "Line") -> Table:
    """The fields are those of the first group of records."""
    rest = iter(groups)
    first = next((group for group in rest if group), [])
    fields = fields_of(first)

    def load(places: Sequence[int]) -> list[Column]:
        wanted = [fields[place] for place in places]
        batches = (batch_of(group, wanted) for group in chain([first], rest))
        return gather(batches, list(map(names.clean_name, wanted)), noun)

    def sample(place: int) -> Column:
        batch = batch_of(first[:SAMPLE_ROWS], [fields[place]])
        return gather([batch], [names.clean_name(fields[place])], noun)[0]

    return Table(format, list(map(names.clean_name, fields)), sample, load)


def fields_of(records: Sequence[Record]) -> list[str]:
    return list(dict.fromkeys(chain.from_iterable(fields for _, fields in records)))


def batch_of(records: Sequence[Record], wanted: Sequence[str]) -> Batch:
    values = ([fields.get(name) for _, fields in records] for name in wanted)
    texts = (["" if value is None else str(value) for value in each] for each in values)
    return np.array([line for line, _ in records], np.int64), list(map(strings, texts))
