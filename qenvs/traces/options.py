"""The options that say how to read a job log."""

import datetime
import numbers
import zoneinfo
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import AfterValidator, BeforeValidator, Field

from qenvs.errors import InputError
from qenvs.io.encodings import text_encoding
from qenvs.spec import From, Spec, converted


def _time_text(value: Any) -> Any:
    """Python and TOML have dates and numbers of their own."""
    if isinstance(value, datetime.date | datetime.time):
        return value.isoformat()
    is_number = isinstance(value, numbers.Real) and not isinstance(value, bool)
    return str(value) if is_number or isinstance(value, np.datetime64) else value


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


Moment = str | float | datetime.date | datetime.time | np.datetime64

_AnyCase = BeforeValidator(_lower_case)
_Column = Annotated[str, BeforeValidator(_column_text), Field(min_length=1)]
_Time = Annotated[str, BeforeValidator(_time_text), Field(min_length=1)]
_Unit = Annotated[Literal["ns", "us", "ms", "s", "min", "h", "d"], _AnyCase]


class Options(Spec):
    """How to read a log, from a file or a table. `TraceFile` describes each option."""

    arrival_column: _Column | None = converted(converter=From[str | int | None], default=None)
    size_column: _Column | None = converted(converter=From[str | int | None], default=None)
    start_column: _Column | None = converted(converter=From[str | int | None], default=None)
    end_column: _Column | None = converted(converter=From[str | int | None], default=None)
    estimate_column: _Column | None = converted(converter=From[str | int | None], default=None)
    since: _Time | None = converted(converter=From[Moment | None], default=None)
    until: _Time | None = converted(converter=From[Moment | None], default=None)
    arrival_unit: _Unit | None = None
    size_unit: _Unit | None = None
    date_order: Annotated[Literal["dmy", "mdy", "ymd"], _AnyCase] | None = None
    decimal: Annotated[Literal["point", "comma"], _AnyCase] | None = None
    timezone: Annotated[str, AfterValidator(_known_zone)] | None = None
    encoding: Annotated[str, AfterValidator(text_encoding)] | None = None
