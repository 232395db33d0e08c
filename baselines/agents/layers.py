"""A stack of dense layers for kernels, with the hardswish activation between them."""

from typing import Annotated, Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from qenvs.baselines.agents.saved import Weights
from qenvs.jit import Array, Record, Struct, apart

#: Outputs are computed this many at a time, so layers are padded to a multiple of it.
_LANES = 32

Singles = Annotated[Array, np.float32, 1]
SingleTable = Annotated[Array, np.float32, 2]


class Block(Record):
    """`_LANES` outputs of a layer. Its parameters are a row of biases, then a row per input."""

    start: int
    inputs: int
    source: int  #: where in `signals` its inputs lie,
    target: int  #: and its outputs
    is_linear: bool


class Stack(Struct):
    parameters: Singles
    blocks: Annotated[Array, Block, 1]
    signals: Singles  #: scratch: the input, then each layer's output
    output: int  #: where the last layer's begins
    width: int  #: of the output


def build_stack(weights: Weights, name: str) -> Stack:
    """A `head` ends in a linear layer; an `embed` stack is activated throughout."""
    depth = sum(key.startswith(f"{name}.") for key in weights) // 2
    parts: list[Array] = []
    blocks, start, source, end = [], 0, 0, weights[f"{name}.0.weight"].shape[1]
    for layer in range(depth):
        matrix, bias = weights[f"{name}.{layer}.weight"], weights[f"{name}.{layer}.bias"]
        rows = np.pad(np.vstack([bias, matrix.T]), [(0, 0), (0, -len(bias) % _LANES)])
        is_linear = name == "head" and layer == depth - 1
        for first in range(0, len(bias), _LANES):
            blocks.append((start, matrix.shape[1], source, end + first, is_linear))
            parts.append(rows[:, first : first + _LANES].ravel())
            start += parts[-1].size
        source, end = end, end + rows.shape[1]
    return Stack(
        parameters=np.concatenate(parts, dtype=np.float32),
        blocks=np.array(blocks, Block.dtype()),
        signals=np.zeros(end, np.float32),
        output=source,
        width=len(bias),
    )


def _hardswish(builder: Any, lanes: Any) -> Any:
    def all_of(number: float) -> Any:
        return ir.Constant(lanes.type, [number] * _LANES)

    gate = builder.fadd(builder.fmul(lanes, all_of(1 / 6)), all_of(0.5))
    gate = builder.select(builder.fcmp_ordered(">", gate, all_of(0)), gate, all_of(0))
    gate = builder.select(builder.fcmp_ordered("<", gate, all_of(1)), gate, all_of(1))
    return builder.fmul(lanes, gate)


@intrinsic
def _run_block(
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
        lanes, lane = ir.VectorType(ir.FloatType(), _LANES), ir.IntType(32)
        table, line = (
            context.make_array(call.args[at])(context, builder, values[at]).data for at in (0, 1)
        )
        start, inputs, source, target, is_linear = values[2:]
        rows = builder.bitcast(builder.gep(table, [start]), lanes.as_pointer())
        total = cgutils.alloca_once_value(builder, builder.load(rows, align=4))
        with cgutils.for_range(builder, inputs) as loop:
            signal = builder.load(builder.gep(line, [builder.add(source, loop.index)]))
            one = builder.insert_element(lanes(None), signal, lane(0))
            spread = builder.shuffle_vector(one, one, ir.VectorType(lane, _LANES)(None))
            row = builder.load(builder.gep(rows, [builder.add(loop.index, start.type(1))]), align=4)
            product = builder.fmul(row, spread, flags=["contract"])
            builder.store(builder.fadd(builder.load(total), product, flags=["contract"]), total)
        sums = builder.load(total)
        out = builder.bitcast(builder.gep(line, [target]), lanes.as_pointer())
        builder.store(builder.select(is_linear, sums, _hardswish(builder, sums)), out, align=4)

    return types.void(parameters, signals, start, inputs, source, target, linear), generate


@apart
def forward(stack: Stack) -> None:
    """From the first entries of `signals` to those at `output`."""
    for at in range(len(stack.blocks)):
        block = stack.blocks[at]
        _run_block(
            stack.parameters,
            stack.signals,
            block.start,
            block.inputs,
            block.source,
            block.target,
            block.is_linear,
        )
