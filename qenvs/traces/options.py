"""The options that say how to read a job log."""

import os
import zoneinfo
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BeforeValidator, Field

from qenvs.errors import InputError
from qenvs.io.encodings import text_encoding
from qenvs.spec import Spec


def _path_text(value: Any) -> Any:
    return os.fspath(value) if isinstance(value, os.PathLike) else value


def _column_text(value: Any) -> Any:
    return str(value) if type(value) is int else value


def _lower_case(value: Any) -> Any:
    return value.strip().lower() if isinstance(value, str) else value


def _known_zone(name: str) -> str:
    try:
        zoneinfo.ZoneInfo(name)
    except (LookupError, ValueError, OSError):
        raise InputError(
            f"Unknown time zone {name!r}. Use a name such as UTC or Europe/Helsinki."
        ) from None
    return name


_AnyCase = BeforeValidator(_lower_case)
_Column = Annotated[str, BeforeValidator(_column_text), Field(min_length=1)]
_Unit = Annotated[Literal["ns", "us", "ms", "s", "min", "h", "d"], _AnyCase]


class Options(Spec):
    """A job log. Every option is needed only where the file leaves doubt.

    Attributes:
        path: Delimited text, SWF or the output of Slurm's sacct, plain or gzipped.
        arrival_column: The name of the column of arrival times, or its position from 1.
        size_column: Likewise for the sizes.
        arrival_unit: The unit of arrival times that carry none. They are turned into seconds.
        size_unit: Likewise for the sizes.
        date_order: The order of day, month and year in a date such as 01/02/2024.
        decimal: The decimal mark in a number such as 1,234.
        timezone: The zone of times that carry none, such as "Europe/Helsinki".
        encoding: The text encoding, such as "cp1251".
    """

    path: Annotated[str, BeforeValidator(_path_text), Field(min_length=1)]
    arrival_column: _Column | None = None
    size_column: _Column | None = None
    arrival_unit: _Unit | None = None
    size_unit: _Unit | None = None
    date_order: Annotated[Literal["dmy", "mdy", "ymd"], _AnyCase] | None = None
    decimal: Annotated[Literal["point", "comma"], _AnyCase] | None = None
    timezone: Annotated[str, AfterValidator(_known_zone)] | None = None
    encoding: Annotated[str, AfterValidator(text_encoding)] | None = None
