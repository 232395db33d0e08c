"""Callbacks as Numba's first-class functions, which unlike C functions pass on exceptions.

Such a function is kept, as Numba represents it, in a box. A struct holds the box's address.
"""

from functools import cache
from typing import Any

import numba
import numpy as np
from numba import types
from numba.extending import (
    intrinsic,
    lower_builtin,
    overload_attribute,
    overload_method,
    register_model,
)

from qenvs.jit import kinds

_BOX_WORDS = 16  # Numba takes three


class CallbackType(kinds.CallbackType):
    def address_of(self, function: Any, arguments: tuple[Any, ...]) -> int:
        boxes = vars(function).setdefault("_boxes", {})  # they last as long as the code does
        if arguments not in boxes:
            box = np.zeros(_BOX_WORDS, np.int64)
            _packer(types.FunctionType(self.result(*arguments)))(function, box.ctypes.data)
            boxes.setdefault(arguments, box)
        return boxes[arguments].ctypes.data


register_model(CallbackType)(kinds.TwoAddresses)


@cache
def _packer(kind: Any) -> Any:
    return numba.njit(types.void(kind, types.intp))(lambda function, box: _pack(function, box))


@intrinsic
def _pack(_: Any, function: Any, box: Any) -> Any:
    def generate(context: Any, builder: Any, call: Any, values: Any) -> None:
        builder.store(values[0], builder.inttoptr(values[1], values[0].type.as_pointer()))

    return types.void(function, box), generate


@intrinsic
def _function(_: Any, callback: Any) -> Any:
    """Typed to take any data, since every struct is one pointer."""
    kind = types.FunctionType(callback.result(types.voidptr, *callback.arguments))

    def generate(context: Any, builder: Any, call: Any, values: Any) -> Any:
        box = builder.extract_value(values[0], 0)
        return builder.load(builder.inttoptr(box, context.get_value_type(kind).as_pointer()))

    return kind(callback), generate


@intrinsic
def _data(_: Any, callback: Any) -> Any:
    def generate(context: Any, builder: Any, call: Any, values: Any) -> Any:
        address = builder.extract_value(values[0], 1)
        return builder.inttoptr(address, context.get_value_type(types.voidptr))

    return types.voidptr(callback), generate


@intrinsic
def _is_set(_: Any, callback: Any) -> Any:
    def generate(context: Any, builder: Any, call: Any, values: Any) -> Any:
        return builder.icmp_unsigned("!=", builder.extract_value(values[0], 0), kinds.WORD(0))

    return types.boolean(callback), generate


def _call(callback: Any, *arguments: Any) -> Any:
    return _function(callback)(_data(callback), *arguments)


overload_attribute(CallbackType, "is_set")(lambda callback: lambda callback: _is_set(callback))
overload_method(CallbackType, "__call__", strict=False)(lambda callback, *arguments: _call)


@lower_builtin(CallbackType, CallbackType, types.VarArg(types.Any))
def _lower_call(context: Any, builder: Any, call: Any, values: Any) -> Any:
    """Numba types `callback(…)` by the method above, but does not lower it so."""
    return context.compile_internal(builder, _call, call, values)
