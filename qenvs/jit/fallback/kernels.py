"""Kernels and their parts, as Numba's own decorators make them."""

import pkgutil
from typing import Any

import numba
from numba.core import event
from numba.extending import register_jitable

from qenvs.jit.interrupts import heed_ctrl_c, holding_ctrl_c


class _BetweenPasses(event.Listener):
    def on_start(self, started: Any) -> None:
        heed_ctrl_c()

    def on_end(self, ended: Any) -> None:
        pass


def make_kernel(function: Any, case: Any = None) -> Any:
    """A kernel for a case reads its fields like any other, and finds the case's values there."""
    compiled = numba.njit(nogil=True, error_model="numpy")(function)
    compile_now, name = compiled.compile, f"{function.__module__}:{function.__name__}"

    def compile_calmly(signature: Any) -> Any:
        with holding_ctrl_c(), event.install_listener("numba:run_pass", _BetweenPasses()):
            return compile_now(signature)

    # Pickled by name: by value it would lose its disk cache.
    vars(compiled).update(
        compile=compile_calmly, __reduce_ex__=lambda _: (pkgutil.resolve_name, (name,))
    )
    return compiled


def make_part(function: Any, is_inlined: bool) -> None:
    """LLVM chooses what to inline."""
    register_jitable(error_model="numpy")(function)


def entry_point(function: Any, arguments: tuple[Any, ...]) -> Any:
    function.compile(arguments)
    return function


@register_jitable
def prefetch(table: Any, index: Any) -> None:
    """It is only a hint, so doing nothing is right."""
