"""A block of a dense layer's outputs, in vector instructions."""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from qenvs.jit.compiling import inline

#: Outputs are computed this many at a time, so layers are padded to a multiple of it.
LANES = 32
_BYTES = 4  # of a float32


def _hardswish(builder: Any, lanes: Any) -> Any:
    def all_of(number: float) -> Any:
        return ir.Constant(lanes.type, [number] * LANES)

    gate = builder.fadd(builder.fmul(lanes, all_of(1 / 6)), all_of(0.5))
    gate = builder.select(builder.fcmp_ordered(">", gate, all_of(0)), gate, all_of(0))
    gate = builder.select(builder.fcmp_ordered("<", gate, all_of(1)), gate, all_of(1))
    return builder.fmul(lanes, gate)


def _weighted_sums(builder: Any, rows: Any, signals: Any, count: Any) -> Any:
    """The first row, plus each of the next `count` rows times its signal."""
    lanes, lane, number = ir.VectorType(ir.FloatType(), LANES), ir.IntType(32), count.type
    biases, before = builder.load(rows, align=4), builder.block
    test, body, after = (builder.append_basic_block(name) for name in ("test", "body", "after"))
    builder.branch(test)

    builder.position_at_end(test)
    done, sums = builder.phi(number), builder.phi(lanes)
    builder.cbranch(builder.icmp_signed("<", done, count), body, after)

    builder.position_at_end(body)
    one = builder.insert_element(lanes(None), builder.load(builder.gep(signals, [done])), lane(0))
    spread = builder.shuffle_vector(one, one, ir.VectorType(lane, LANES)(None))
    following = builder.add(done, number(1), flags=["nsw"])
    row = builder.load(builder.gep(rows, [following]), align=4)
    added = builder.fadd(sums, builder.fmul(row, spread, flags=["contract"]), flags=["contract"])
    builder.branch(test)

    for variable, first, later in ((done, number(0), following), (sums, biases, added)):
        variable.add_incoming(first, before)
        variable.add_incoming(later, body)
    builder.position_at_end(after)
    return sums


@intrinsic
def _run_block(_: Any, rows: Any, signals: Any, inputs: Any, outputs: Any, is_linear: Any) -> Any:
    """Written on vectors, as Numba would keep the sums in memory and take thrice the time."""

    def generate(context: Any, builder: Any, call: Any, values: Any) -> None:
        rows, signals, inputs, outputs, is_linear = values
        to_lanes = ir.VectorType(ir.FloatType(), LANES).as_pointer()
        signals = builder.inttoptr(signals, ir.FloatType().as_pointer())
        sums = _weighted_sums(builder, builder.inttoptr(rows, to_lanes), signals, inputs)
        activated = builder.select(is_linear, sums, _hardswish(builder, sums))
        builder.store(activated, builder.inttoptr(outputs, to_lanes), align=4)

    return types.void(types.intp, types.intp, types.intp, types.intp, types.boolean), generate


@inline
def run_block(
    parameters: Any, signals: Any, start: int, inputs: int, source: int, target: int, linear: bool
) -> None:
    """Compute `LANES` signals from `target` on, out of `inputs` signals from `source` on.

    Both arrays are float32. At `start`, `parameters` has a row of biases, then a row per input.
    """
    rows, line = np.intp(parameters.ctypes.data), np.intp(signals.ctypes.data)
    _run_block(
        rows + _BYTES * start, line + _BYTES * source, inputs, line + _BYTES * target, linear
    )
