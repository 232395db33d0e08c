"""A struct's fields, each read by a small compiled function."""

from collections.abc import Callable
from functools import cache
from typing import Any

import numba
from llvmlite import ir
from numba import types
from numba.extending import intrinsic, models, overload_attribute, register_model

from qenvs.jit import kinds
from qenvs.jit.kinds import WORD, WORDS_PER_FIELD


class StructType(kinds.StructType):
    def __init__(self, title: str, fields: dict[str, Any]) -> None:
        super().__init__(title, fields)
        for name in fields:
            _declare_field(name)


register_model(StructType)(models.OpaqueModel)


def array_type(element: Any, dimensions: int) -> Any:
    return types.Array(element, dimensions, "C")


@cache
def _declare_field(name: str) -> None:
    def reader(struct):  # type: ignore[no-untyped-def]  # Numba wants its reader's very signature
        if name in struct.fields:
            return _reader(struct.fields[name], struct.position(name) * WORDS_PER_FIELD)
        return None

    overload_attribute(StructType, name)(reader)


def _reader(field: Any, at: int) -> Callable[[Any], Any]:
    if not isinstance(field, types.Array):
        read = _loader(field, at)
        return lambda struct: read(struct)
    start = _loader(types.CPointer(field.dtype), at)
    shape = _loader(types.UniTuple(types.int64, field.ndim), at + 1)
    return lambda struct: numba.carray(start(struct), shape(struct))


@cache
def _loader(kind: Any, at: int) -> Any:
    """An intrinsic that reads a `kind` from a struct's table, starting at word `at`."""

    def generate(context: Any, builder: Any, call: Any, values: Any) -> Any:
        word = builder.gep(builder.bitcast(values[0], WORD.as_pointer()), [WORD(at)])
        if kind == types.boolean:
            return builder.icmp_signed("!=", builder.load(word), WORD(0))
        return builder.load(builder.bitcast(word, ir.PointerType(context.get_value_type(kind))))

    return intrinsic(lambda _, struct: (kind(struct), generate))
