"""Named state for kernels: records inside arrays, and structs of arrays.

A tuple of arrays is passed to a kernel by value, seven words to an array, which costs more
than a whole step of the simulation. A `Struct` is passed as one pointer, to a table that holds
each array's address and shape. The arrays stay ordinary NumPy arrays that Python owns.
"""

import math
import struct
from functools import cache
from typing import Annotated, Any, Self, get_args, get_origin, get_type_hints

import numba
import numpy as np
from numba import types
from numba.extending import typeof_impl
from numpy.typing import NDArray

from qenvs.jit.backend import backend
from qenvs.jit.cases import Case
from qenvs.jit.kinds import SCALARS, WORDS_PER_FIELD, StructType

Array = NDArray[Any]
Floats = Annotated[Array, np.float64, 1]
FloatTable = Annotated[Array, np.float64, 2]
Ints = Annotated[Array, np.int64, 1]
IntTable = Annotated[Array, np.int64, 2]

_CACHE_LINE = 64


def _hints(declared: type) -> dict[str, Any]:
    hints = get_type_hints(declared, include_extras=True)
    return {name: hint for name, hint in hints.items() if name[0] != "_"}


class Record:
    """Declares the fields of one array element: `int`, `float`, `bool` or `Annotated[…, dtype]`."""

    @classmethod
    @cache
    def dtype(cls) -> np.dtype[Any]:
        fields = [(name, (get_args(hint) or [hint])[-1]) for name, hint in _hints(cls).items()]
        return np.dtype(fields, align=True)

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

    _table: Array
    _address: int
    _numba_type_: StructType

    def __init__(self, **fields: Any) -> None:
        kind = numba_type(type(self))
        if fields.keys() != kind.fields.keys():
            raise TypeError(f"{kind.title} differs in {fields.keys() ^ kind.fields.keys()}")
        table = np.zeros((len(fields), WORDS_PER_FIELD), np.int64)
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

    def fits(self, case: Case) -> bool:
        """Whether the case holds, in its structs and records too.

        Args:
            case: Its fields that are not here do not count.
        """
        fields = self._fields()
        inner = {id(own): own for own in fields.values() if isinstance(own, Struct)}
        plain = (_fits(case, *pair) for pair in fields.items() if id(pair[1]) not in inner)
        return all(plain) and all(own.fits(case) for own in inner.values())

    def sharing(self, **changes: Any) -> Self:
        """A struct that shares every field with this one, except for `changes`."""
        return type(self)(**self._fields() | changes)


def _fits(case: Case, name: str, value: Any) -> bool:
    if not isinstance(value, np.ndarray):
        return name not in case.values or value == case.values[name]
    for axis, sizes in enumerate((case.lengths, case.columns)):
        if name in sizes and value.shape[axis : axis + 1] != (sizes[name],):
            return False
    known = filter(case.values.__contains__, value.dtype.names or ())
    return all((value[field] == case.values[field]).all() for field in known)


_element_type = cache(numba.from_dtype)


def _words(name: str, kind: Any, value: Any) -> tuple[int, ...]:
    if isinstance(kind, types.Array):
        found = (_element_type(value.dtype), value.ndim, value.flags.c_contiguous)
        if found != (kind.dtype, kind.ndim, True):
            raise TypeError(f"{name} must be {kind}, not {numba.typeof(value)}")
        return (value.ctypes.data, *value.shape)
    if isinstance(kind, StructType):
        if value._numba_type_ != kind:
            raise TypeError(f"{name} must be {kind}, not {value._numba_type_}")
        return (value._address,)
    if kind == types.float64:
        return struct.unpack("q", struct.pack("d", value))
    return (int(value),) if kind in SCALARS.values() else kind.words(value)


@cache
def struct_type(declared: Any) -> StructType:
    fields = {name: numba_type(hint) for name, hint in _hints(declared).items()}
    title = f"{declared.__module__}.{declared.__qualname__}"
    return backend.StructType(title, fields)


def numba_type(hint: Any) -> Any:
    if get_origin(hint) is not Annotated:
        return SCALARS.get(hint) or struct_type(hint)
    _, element, *dimensions = get_args(hint)
    if not dimensions:
        return element  # already a Numba type
    dtype = element.dtype() if issubclass(element, Record) else np.dtype(element)
    return backend.array_type(numba.from_dtype(dtype), dimensions[0])


@typeof_impl.register(Struct)
def _type_of(value: Struct, _: Any) -> StructType:
    return value._numba_type_
