"""What Arrow reads by itself: plain numbers, ISO dates, and the typed columns of data frames."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from qenvs.traces.columns import Column, Floats, Mask, converted, may_hold, to_numpy
from qenvs.traces.values.numbers import LARGEST_WHOLE_PART, LONG_WHOLE_PART, Values

_LONG = 10 ** (LONG_WHOLE_PART - 1)
_POWERS = 10 ** np.arange(19)


def plain_numbers(column: Column) -> Values | None:
    """The column's numbers, unless one is oddly spelled or has more digits than a float keeps."""
    cells = column.cells
    is_text = cells.type == pa.string()
    # Arrow would read 0x10 as a whole number.
    may_be_whole = pa.types.is_integer(cells.type) or (is_text and not column.may_hold(b".xX"))
    if may_be_whole and (integers := converted(cells, pa.int64())) is not None:
        return _from_integers(integers)
    if not (is_text or pa.types.is_floating(cells.type)):
        return None
    if (numbers := converted(cells, pa.float64())) is None:
        return None
    floats = to_numpy(numbers, np.float64, np.nan)
    largest = max(np.fmax.reduce(floats, initial=0), -np.fmin.reduce(floats, initial=0))
    if largest == np.inf or (is_text and largest > LARGEST_WHOLE_PART):
        return None
    return _with_every_digit(column, floats) if is_text and largest >= _LONG else Values.of(floats)


def plain_ticks(cells: pa.ChunkedArray) -> Values:
    """The seconds in a column of Arrow's time stamps or durations."""
    rest = np.zeros(len(cells))
    if cells.null_count:
        rest[to_numpy(cells.is_null(), np.bool_)] = np.nan
    return Values(to_numpy(cells, np.int64), rest).in_seconds(cells.type.unit)


def plain_stamps(column: Column, *, zoned: bool) -> Values | None:
    """The column's ISO dates, if all have a zone or all lack one, as `zoned` says."""
    cells = column.cells
    if cells.type == pa.string():
        cells = converted(cells, pa.timestamp("ns", "UTC" if zoned else None))
    fits = cells is not None and pa.types.is_timestamp(cells.type) and bool(cells.type.tz) == zoned
    return plain_ticks(cells) if fits else None


def _from_integers(integers: pa.ChunkedArray) -> Values | None:
    whole, rest = to_numpy(integers, np.int64), to_numpy(integers, np.float64, np.nan)
    if (np.abs(rest) > LARGEST_WHOLE_PART).any():
        return None
    long = np.abs(whole) >= _LONG
    return Values(whole * long, np.where(long, 0.0, rest))


def _with_every_digit(column: Column, floats: Floats) -> Values | None:
    """Split long numbers at the point, and restore the decimals that a float rounds."""
    whole, start = np.zeros(len(floats), np.int64), 0
    for chunk in column.cells.chunks:  # a chunk's arrays stay in the processor's cache
        rows = slice(start, start := start + len(chunk))
        part = floats[rows]
        if not (long := np.abs(part) >= _LONG).any():
            continue
        if may_hold(chunk, b"eE"):
            return None
        if (split := _split_floats(chunk, part) or _split_digits(chunk, long)) is None:
            return None
        whole[rows] = split.whole
        np.copyto(part, split.rest, where=long)
    return Values(whole, floats)


def _split_floats(texts: pa.Array, floats: Floats) -> Values | None:
    """For long numbers with so few decimals that the float tells them all."""
    if not floats.min() >= _LONG:
        return None
    decimals = pc.max(pc.binary_length(texts)).as_py() - len(f"{int(floats.min()) - 1}.")
    scale = 10.0 ** min(max(decimals, 0), 18)
    if floats.max() * scale >= 2.0**52:
        return None
    units = np.trunc(floats)
    return Values(units.astype(np.int64), np.rint((floats - units) * scale) / scale)


def _split_digits(texts: pa.Array, long: Mask) -> Values | None:
    """For numbers whose digits, without the point, fit a 64-bit integer."""
    if (digits := converted(pc.replace_substring(texts, ".", ""), pa.int64())) is None:
        return None
    point = to_numpy(pc.find_substring(texts, "."), np.int32)
    decimals = (to_numpy(pc.binary_length(texts), np.int32) - point - 1) * (long & (point >= 0))
    numbers, scale = to_numpy(digits, np.int64) * long, _POWERS.take(decimals, mode="clip")
    units, fractions = np.divmod(np.abs(numbers), scale)
    return Values(units * np.sign(numbers), np.copysign(fractions / scale, numbers))
