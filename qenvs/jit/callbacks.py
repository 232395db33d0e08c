"""A kernel bound to its own data, which other kernels call without knowing either.

So the simulation loop is compiled and cached once for all policies, policies can be built from
other policies, and a run compiles only the callbacks that it uses.
"""

from typing import Annotated, Any

from numba import types

from qenvs.jit.backend import backend
from qenvs.jit.structs import Struct, numba_type

#: The result of a callback that returns none.
Nothing = Annotated[None, types.none]


class NoData(Struct):
    """The data of a kernel that needs none."""


class Callback:
    """`function(data, …)`, as the value of a struct field `Annotated[Callback, Signature(…)]`.

    A kernel calls the field like a function. The field may hold None, which `is_set` tells.
    """

    is_set: bool

    def __init__(self, function: Any, data: Struct | None = None) -> None:
        self.function, self.data = function, NoData() if data is None else data

    def __call__(self, *arguments: Any) -> Any:
        return self.function(self.data, *arguments)


def Signature(result: Any, *arguments: Any) -> Any:
    """The type of a callback.

    Args:
        result: What it returns.
        *arguments: What it takes after its data.
    """
    return backend.CallbackType(numba_type(result), tuple(map(numba_type, arguments)))
