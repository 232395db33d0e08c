"""Named state for kernels: records inside arrays, and structs of arrays.

A tuple of arrays is passed to a kernel by value, seven words to an array, which costs more
than a whole step of the simulation. A `Struct` is passed as one pointer, to a table that holds
each array's address and shape. The arrays stay ordinary NumPy arrays that Python owns.
"""

import math
import struct
from functools import cache, partial
from typing import Annotated, Any, ClassVar, Self, get_args, get_origin, get_type_hints

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.imputils import lower_getattr_generic
from numba.core.typing.templates import AttributeTemplate, infer_getattr
from numba.extending import NativeValue, lower_getattr, models, register_model, unbox
from numba.np.arrayobj import populate_array, record_getattr
from numpy.typing import NDArray

from qenvs.jit.field_arrays import FieldArray
from qenvs.jit.usual import usual_or

Array = NDArray[Any]
Floats = Annotated[Array, np.float64, 1]
FloatTable = Annotated[Array, np.float64, 2]
Ints = Annotated[Array, np.int64, 1]
IntTable = Annotated[Array, np.int64, 2]

_WORDS_PER_FIELD = 4  # an address and up to three dimensions
_CACHE_LINE = 64
_WORD = ir.IntType(64)
_SCALARS = {int: types.int64, float: types.float64, bool: types.boolean}


def _hints(declared: type) -> dict[str, Any]:
    hints = get_type_hints(declared, include_extras=True)
    return {name: hint for name, hint in hints.items() if name != "USUAL" and name[0] != "_"}


class Record:
    """Declares the fields of one array element: `int`, `float`, `bool` or `Annotated[…, dtype]`."""

    #: The whole-number fields that a `usual_kernel` takes as constants.
    USUAL: ClassVar[dict[str, int]] = {}

    @classmethod
    @cache
    def dtype(cls) -> np.dtype[Any]:
        fields = [(name, (get_args(hint) or [hint])[-1]) for name, hint in _hints(cls).items()]
        dtype = np.dtype(fields, align=True)
        for name, usual in cls.USUAL.items():
            lower_getattr(numba.from_dtype(dtype), name)(partial(_read_usually, name, usual))
        return dtype

    @classmethod
    def zeros(cls, *shape: int) -> Array:
        """An array that starts on a cache line."""
        memory = np.zeros(math.prod(shape) * cls.dtype().itemsize + _CACHE_LINE, np.uint8)
        return np.ndarray(shape, cls.dtype(), memory, -memory.ctypes.data % _CACHE_LINE)


class Struct:
    """Arrays, numbers, structs and callbacks that kernels read by name.

    An array field is `Annotated[Array, element, dimensions]`. Kernels may write into arrays, but
    must not index them from the end. Only Python may assign a field, and never while a kernel is
    using the struct.
    """

    #: The same as a `Record`'s. For an array it gives the length of the last axis.
    USUAL: ClassVar[dict[str, int]] = {}

    _table: Array
    _address: int
    _numba_type_: "StructType"

    def __init__(self, **fields: Any) -> None:
        kind = numba_type(type(self))
        if fields.keys() != kind.fields.keys():
            raise TypeError(f"{kind} differs in {fields.keys() ^ kind.fields.keys()}")
        table = np.zeros((len(fields), _WORDS_PER_FIELD), np.int64)
        vars(self).update(_numba_type_=kind, _table=table, _address=table.ctypes.data)
        for name, value in fields.items():
            setattr(self, name, value)

    def __setattr__(self, name: str, value: Any) -> None:
        kind = self._numba_type_
        words = _words(name, kind.fields[name], value)
        self._table[kind.position(name), : len(words)] = words
        vars(self)[name] = value

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self)._rebuild, (self._fields(),)

    def _fields(self) -> dict[str, Any]:
        return {name: vars(self)[name] for name in self._numba_type_.fields}

    @classmethod
    def _rebuild(cls, fields: dict[str, Any]) -> Self:
        return cls(**fields)

    def is_usual(self) -> bool:
        """Whether every `USUAL` field has that value, in its structs and records too."""
        for name, hint in _hints(type(self)).items():
            value = vars(self)[name]
            if isinstance(value, Struct) and not value.is_usual():
                return False
            if isinstance(value, np.ndarray):
                usual = getattr(get_args(hint)[1], "USUAL", {})
                if any((value[field] != own).any() for field, own in usual.items()):
                    return False
                value = value.shape[-1]
            if name in self.USUAL and value != self.USUAL[name]:
                return False
        return True

    def sharing(self, **changes: Any) -> Self:
        """A struct that shares every field with this one, except for `changes`."""
        return type(self)(**self._fields() | changes)


def _words(name: str, kind: Any, value: Any) -> tuple[int, ...]:
    if isinstance(kind, types.Array):
        found = (numba.from_dtype(value.dtype), value.ndim, value.flags.c_contiguous)
        if found != (kind.dtype, kind.ndim, True):
            raise TypeError(f"{name} must be {kind}, not {numba.typeof(value)}")
        return (value.ctypes.data, *value.shape)
    if isinstance(kind, StructType):
        if value._numba_type_ != kind:
            raise TypeError(f"{name} must be {kind}, not {value._numba_type_}")
        return (value._address,)
    if kind == types.float64:
        return struct.unpack("q", struct.pack("d", value))
    return (int(value),) if kind in _SCALARS.values() else kind.words(value)


class StructType(types.Type):
    def __init__(self, name: str, fields: dict[str, Any], usual: dict[str, int]) -> None:
        self.fields, self.usual = fields, usual
        self._positions = {field: position for position, field in enumerate(fields)}
        super().__init__(name)

    def position(self, field: str) -> int:
        return self._positions[field]


@cache
def struct_type(declared: Any) -> StructType:
    fields = {name: numba_type(hint) for name, hint in _hints(declared).items()}
    return StructType(f"{declared.__module__}.{declared.__qualname__}", fields, declared.USUAL)


def numba_type(hint: Any) -> Any:
    if get_origin(hint) is not Annotated:
        return _SCALARS.get(hint) or struct_type(hint)
    _, element, *dimensions = get_args(hint)
    if not dimensions:
        return element  # already a Numba type
    dtype = element.dtype() if issubclass(element, Record) else np.dtype(element)
    return FieldArray(numba.from_dtype(dtype), dimensions[0])


register_model(StructType)(models.OpaqueModel)


@unbox(StructType)
def _unbox(kind: StructType, value: Any, unboxing: Any) -> NativeValue:
    address = unboxing.pyapi.object_getattr_string(value, "_address")
    pointer = unboxing.pyapi.long_as_voidptr(address)
    unboxing.pyapi.decref(address)
    return NativeValue(pointer)


@infer_getattr
class _FieldTypes(AttributeTemplate):
    key = StructType

    def generic_resolve(self, kind: StructType, name: str) -> Any:
        return kind.fields.get(name)


@lower_getattr_generic(StructType)
def _read_field(context: Any, builder: Any, kind: StructType, pointer: Any, name: str) -> Any:
    table, field = builder.bitcast(pointer, _WORD.as_pointer()), kind.fields[name]

    def word(index: int) -> Any:
        offset = _WORD(kind.position(name) * _WORDS_PER_FIELD + index)
        loaded = builder.load(builder.gep(table, [offset]))
        # No kernel changes the table, so the compiler may keep its words in registers.
        loaded.set_metadata("invariant.load", builder.module.add_metadata([]))
        is_constant = name in kind.usual and index == getattr(field, "ndim", 0)
        return usual_or(builder, int(kind.usual[name]), loaded) if is_constant else loaded

    if isinstance(field, types.Array):
        return _array_at(context, builder, field, [word(i) for i in range(field.ndim + 1)])
    if isinstance(field, StructType):
        return builder.inttoptr(word(0), cgutils.voidptr_t)
    if field == types.float64:
        return builder.bitcast(word(0), ir.DoubleType())
    if field in _SCALARS.values():
        return context.cast(builder, word(0), types.int64, field)
    return cgutils.pack_array(builder, [word(0), word(1)])


def _read_usually(name: str, usual: int, context: Any, builder: Any, kind: Any, record: Any) -> Any:
    return usual_or(builder, usual, record_getattr(context, builder, kind, record, name))


def _array_at(context: Any, builder: Any, kind: Any, words: list[Any]) -> Any:
    address, *shape = words
    array = context.make_array(kind)(context, builder)
    strides = [_WORD(context.get_abi_sizeof(context.get_data_type(kind.dtype)))]
    for length in reversed(shape[1:]):
        strides.insert(0, builder.mul(strides[0], length))
    data = builder.inttoptr(address, array.data.type)
    populate_array(array, data, shape, strides, itemsize=strides[-1], meminfo=None)
    return array._getvalue()
