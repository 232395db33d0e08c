"""A stack of dense layers for kernels, with the hardswish activation between them."""

from typing import Annotated

import numpy as np

from qenvs.baselines.agents.saved import Weights
from qenvs.jit import Array, Record, Struct, apart
from qenvs.jit.dense import LANES, run_block

Singles = Annotated[Array, np.float32, 1]
SingleTable = Annotated[Array, np.float32, 2]


class Block(Record):
    """`LANES` outputs of a layer. Its parameters are a row of biases, then a row per input."""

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
        rows = np.pad(np.vstack([bias, matrix.T]), [(0, 0), (0, -len(bias) % LANES)])
        is_linear = name == "head" and layer == depth - 1
        for first in range(0, len(bias), LANES):
            blocks.append((start, matrix.shape[1], source, end + first, is_linear))
            parts.append(rows[:, first : first + LANES].ravel())
            start += parts[-1].size
        source, end = end, end + rows.shape[1]
    return Stack(
        parameters=np.concatenate(parts, dtype=np.float32),
        blocks=np.array(blocks, Block.dtype()),
        signals=np.zeros(end, np.float32),
        output=source,
        width=len(bias),
    )


@apart
def forward(stack: Stack) -> None:
    """From the first entries of `signals` to those at `output`."""
    for at in range(len(stack.blocks)):
        block = stack.blocks[at]
        run_block(
            stack.parameters,
            stack.signals,
            block.start,
            block.inputs,
            block.source,
            block.target,
            block.is_linear,
        )
