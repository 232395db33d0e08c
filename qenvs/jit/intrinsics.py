"""Two machine instructions that Numba does not expose."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from qenvs.jit.backend import backend

#: `prefetch(table, index)` may start loading `table[index]`, for a tuple `index`, into the cache.
#: It is harmless out of bounds.
prefetch = backend.prefetch


@intrinsic
def float_bits(typing_context: Any, value: Any) -> Any:
    """The bits of a positive float as an integer: a logarithm, piecewise linear and free."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.bitcast(arguments[0], ir.IntType(64))

    return types.int64(types.float64), generate
