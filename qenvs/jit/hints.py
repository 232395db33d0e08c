"""Telling the compiler which way a branch goes."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic


@intrinsic
def rarely(typing: Any, condition: Any) -> Any:
    """The condition itself. The code that it guards, and its cost in registers, go out of line."""

    def lower(context: Any, builder: Any, call: Any, values: Any) -> Any:
        bit = ir.IntType(1)
        kind = ir.FunctionType(bit, [bit, bit])
        expect = builder.module.declare_intrinsic("llvm.expect", [bit], kind)
        return builder.call(expect, [values[0], bit(0)])

    return types.boolean(types.boolean), lower
