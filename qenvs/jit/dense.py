"""A block of a dense layer's outputs, in vector instructions."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

#: Outputs are computed this many at a time, so layers are padded to a multiple of it.
LANES = 32


def _hardswish(builder: Any, lanes: Any) -> Any:
    def all_of(number: float) -> Any:
        return ir.Constant(lanes.type, [number] * LANES)

    gate = builder.fadd(builder.fmul(lanes, all_of(1 / 6)), all_of(0.5))
    gate = builder.select(builder.fcmp_ordered(">", gate, all_of(0)), gate, all_of(0))
    gate = builder.select(builder.fcmp_ordered("<", gate, all_of(1)), gate, all_of(1))
    return builder.fmul(lanes, gate)


@intrinsic
def run_block(
    _: Any,
    parameters: Any,
    signals: Any,
    start: Any,
    inputs: Any,
    source: Any,
    target: Any,
    linear: Any,
) -> Any:
    """Written on vectors, as Numba would keep the sums in memory and take thrice the time."""

    def generate(context: Any, builder: Any, call: Any, values: Any) -> None:
        lanes, lane = ir.VectorType(ir.FloatType(), LANES), ir.IntType(32)
        table, line = (
            context.make_array(call.args[at])(context, builder, values[at]).data for at in (0, 1)
        )
        start, inputs, source, target, is_linear = values[2:]
        rows = builder.bitcast(builder.gep(table, [start]), lanes.as_pointer())
        total = cgutils.alloca_once_value(builder, builder.load(rows, align=4))
        with cgutils.for_range(builder, inputs) as loop:
            signal = builder.load(builder.gep(line, [builder.add(source, loop.index)]))
            one = builder.insert_element(lanes(None), signal, lane(0))
            spread = builder.shuffle_vector(one, one, ir.VectorType(lane, LANES)(None))
            row = builder.load(builder.gep(rows, [builder.add(loop.index, start.type(1))]), align=4)
            product = builder.fmul(row, spread, flags=["contract"])
            builder.store(builder.fadd(builder.load(total), product, flags=["contract"]), total)
        sums = builder.load(total)
        out = builder.bitcast(builder.gep(line, [target]), lanes.as_pointer())
        builder.store(builder.select(is_linear, sums, _hardswish(builder, sums)), out, align=4)

    return types.void(parameters, signals, start, inputs, source, target, linear), generate
