"""Data frames, from a pandas that is imported only when one is asked for."""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from pandas import DataFrame


def data_frame(table: list[dict[str, Any]] | dict[str, Any]) -> "DataFrame":
    """A frame with its own copy of these rows or columns."""
    try:
        import pandas
    except ModuleNotFoundError as error:
        if error.name != "pandas":
            raise
        raise ModuleNotFoundError(
            "to_pandas() needs pandas. Install it with `pip install pandas`, or use to_csv().",
            name="pandas",
        ) from None
    return pandas.DataFrame(table, copy=True)


def frame_of_results(rows: list[dict[str, Any]]) -> "DataFrame":
    """A figure that no row has, such as one run's interval, is still a column of numbers."""
    frame = data_frame(rows)
    return frame.astype({name: float for name in frame if frame[name].isna().all()})
