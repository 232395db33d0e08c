"""The base of every validated, immutable description, and its error messages."""

import re
from collections.abc import Mapping
from typing import TYPE_CHECKING, Annotated, Any, Generic, Self, TypeVar, dataclass_transform

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError

from qenvs.checks import unknown
from qenvs.errors import InputError, LimitError


def _as_typed(value: Any) -> Any:
    """Refuse a truth value, and take a quoted decimal comma unless it may mark thousands."""
    if isinstance(value, bool):
        raise ValueError(f"must be a number, not {str(value).lower()}")
    if not (isinstance(value, str) and re.fullmatch(r"\s*-?\d+,\d+\s*", value)):
        return value
    if re.fullmatch(r"\s*-?[1-9]\d{0,2},\d{3}\s*", value):
        plain, decimal = value.replace(",", ""), value.replace(",", ".")
        raise ValueError(f"{value!r} could be {plain} or {decimal}. Write one of those.")
    return value.replace(",", ".")


Number = Annotated[float, BeforeValidator(_as_typed), Field(allow_inf_nan=False)]
Positive = Annotated[Number, Field(gt=0)]
NonNegative = Annotated[Number, Field(ge=0)]
Index = Annotated[int, BeforeValidator(_as_typed), Field(ge=0)]
Count = Annotated[int, BeforeValidator(_as_typed), Field(ge=1)]


class _FieldError(InputError):
    """An input error that remembers its field, so that outer tables can extend the path."""

    def __init__(self, path: tuple[int | str, ...], problem: str) -> None:
        super().__init__(path, problem)
        self.path, self.problem = path, problem

    def __str__(self) -> str:
        steps = (f"[{step}]" if isinstance(step, int) else f".{step}" for step in self.path)
        field = "".join(steps).lstrip(".")
        return f"{field}: {self.problem}" if field else self.problem


class _FieldLimitError(_FieldError, LimitError):
    pass


#: A `Spec` as it is written in a file, or in a dict.
Table = Mapping[str, Any]
_Input = TypeVar("_Input")


class From(Generic[_Input]):
    """To a type checker, `From[X]` is a converter that takes an X. It is never called."""

    def __new__(cls, given: _Input) -> Any: ...


def converted(*, converter: Any, default: Any = ...) -> Any:
    """Tell type checkers that a field takes more types than the one that it keeps (PEP 712).

    The field's validators do the converting. Pydantic sees only the default, or `...` for none.
    """
    return default


MYPY = False  # mypy takes this name as true. It has no such converters, but a plugin of Pydantic's.
if TYPE_CHECKING and not MYPY:
    from pydantic._internal._model_construction import ModelMetaclass

    @dataclass_transform(kw_only_default=True, field_specifiers=(Field, converted))
    class _Metaclass(ModelMetaclass): ...

    class _Model(BaseModel, metaclass=_Metaclass): ...

else:
    _Model = BaseModel


class Spec(_Model):
    """A frozen table of checked fields. Bad input raises one `InputError`."""

    model_config = ConfigDict(frozen=True, extra="forbid", defer_build=True)

    def __init__(self, /, **fields: Any) -> None:
        known = type(self).model_fields
        for name in fields:
            if name not in known:
                raise _FieldError((), unknown("key", name, known))
        try:
            super().__init__(**fields)
        except ValidationError as error:
            raise _explain(error.errors()[0]) from None

    def __eq__(self, other: object) -> bool:
        # Pydantic would also compare cached arrays.
        return type(other) is type(self) and self.fields() == other.fields()

    def __hash__(self) -> int:
        return hash(tuple(self.fields().values()))

    def fields(self) -> dict[str, Any]:
        """Each field by its name."""
        return {name: getattr(self, name) for name in type(self).model_fields}

    def replace(self, **changes: Any) -> Self:
        """Return a checked copy with some fields changed.

        Args:
            **changes: The new values, by field.
        """
        return type(self)(**{**self.fields(), **changes})

    def to_dict(self) -> dict[str, Any]:
        """Return plain data, fit for JSON, that builds an equal object."""
        return self.model_dump(mode="json", exclude_none=True, serialize_as_any=True)


def _explain(error: Mapping[str, Any]) -> _FieldError:
    path, cause = tuple(error["loc"]), error.get("ctx", {}).get("error")
    is_limit = isinstance(cause, LimitError) or error["type"] in ("less_than_equal", "too_long")
    kind = _FieldLimitError if is_limit else _FieldError
    if isinstance(cause, _FieldError):
        return kind(path + cause.path, cause.problem)
    if cause is not None:
        return kind(path, str(cause))
    if error["type"] == "missing":
        return _FieldError(path, "is missing. Give it a value.")
    rule = error["msg"].replace("Input should", "must").replace("tuple", "list")
    rule = rule.replace("Tuple should", "must").replace(" after validation", "")
    return kind(path, f"{rule} (got {error['input']!r:.60}).")


def pick(tag: str, kinds: Mapping[str, type[Spec]], table: Any) -> Any:
    """Build the kind of `Spec` that `table[tag]` names."""
    if not isinstance(table, Mapping) or tag not in table:
        raise InputError(f"must be a table whose key {tag!r} is one of: {', '.join(kinds)}.")
    name = str(table[tag]).strip().lower().replace("-", "_").replace(" ", "_")
    if name not in kinds:
        raise InputError(unknown(tag, table[tag], kinds))
    return kinds[name](**{str(key): value for key, value in table.items()} | {tag: name})
