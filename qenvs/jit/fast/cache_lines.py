"""Fetching memory before it is needed."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic


@intrinsic
def prefetch(typing_context: Any, table: Any, index: Any) -> Any:
    """Start loading `table[index]`, for a tuple `index`, into the cache. Harmless out of bounds."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        array = context.make_array(table)(context, builder, arguments[0])
        places = cgutils.unpack_tuple(builder, arguments[1])
        item = cgutils.get_item_pointer(context, builder, table, array, places)
        int32 = ir.IntType(32)
        prototype = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, int32, int32, int32])
        function = cgutils.get_or_insert_function(builder.module, prototype, "llvm.prefetch.p0")
        read, keep, data = int32(0), int32(3), int32(1)
        builder.call(function, [builder.bitcast(item, cgutils.voidptr_t), read, keep, data])
        return context.get_dummy_value()

    return types.none(table, index), generate
