"""The decorators that turn functions into kernels."""

from collections.abc import Callable, Sequence
from functools import cache
from typing import Any, TypeVar

import numba
from numba.extending import is_jitted

from qenvs.jit.backend import IS_CACHED, MODE, backend
from qenvs.jit.callbacks import Callback
from qenvs.jit.cases import Case
from qenvs.jit.folders import machine_folder
from qenvs.jit.kernel_store import KernelStore
from qenvs.jit.sources import source_hash
from qenvs.jit.structs import Struct

Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(function: Callable[..., Any]) -> Any:
    """Compile a function on its first call, release the GIL in it, and cache it on disk.

    Args:
        function: It must not allocate, and must be defined at the top of a module.
    """
    return _cached(backend.make_kernel(function))


@cache
def specialised(general: Any, case: Case) -> Any:
    """The kernel without the branches that a case rules out. Call it only on structs that fit.

    Args:
        general: A kernel.
        case: Its name must stand for its values.
    """
    return _cached(backend.make_kernel(general.py_func, case), case)


def narrowest(general: Any, cases: Sequence[Case], *given: Struct) -> Any:
    """The kernel for the first of these cases that the structs fit, or else the general one.

    Args:
        general: A kernel.
        cases: From the narrowest on.
        *given: All that the kernel will be given.
    """
    if not hasattr(general, "_part"):  # a user's function, or the fallback's
        return general
    case = next((own for own in cases if all(struct.fits(own) for struct in given)), None)
    return specialised(general, case) if case else general


def fitted(callback: Callback, cases: Sequence[Case], given: Struct) -> Callback:
    """The callback, with the `narrowest` of its kernels.

    Args:
        callback: Its data is shared, not copied.
        cases: From the narrowest on.
        given: The struct that it will be called with.
    """
    return Callback(narrowest(callback.function, cases, given, callback.data), callback.data)


def _cached(compiled: Any, case: Case | None = None) -> Any:
    if IS_CACHED:
        folder, source = machine_folder(), source_hash(compiled.py_func.__module__)
        if folder and source:
            KernelStore(compiled, folder / MODE / source, case)
    return compiled


def inline(function: Function) -> Function:
    """Make a function part of each kernel that calls it. From Python it stays plain Python.

    Args:
        function: It must not allocate.
    """
    backend.make_part(function, is_inlined=True)
    return function


def apart(function: Function) -> Function:
    """Like `inline`, but LLVM may leave it a call: for a rare or long path beside a hot loop.

    Args:
        function: It must not allocate.
    """
    backend.make_part(function, is_inlined=False)
    return function


def user_kernel(function: Callable[..., Any]) -> Any:
    """Compile a function around users' code, which may allocate and cannot be cached.

    Args:
        function: Plain Python, or already under `@njit`.
    """
    return function if is_jitted(function) else numba.njit(nogil=True)(function)


def entry_point(function: Any, *examples: Any) -> Callable[..., Any]:
    """The kernel for arguments like `examples`, if possible without Numba's type dispatch.

    Args:
        function: A kernel.
        *examples: A value for each argument. Later calls must pass the same types.
    """
    return backend.entry_point(function, tuple(numba.typeof(example) for example in examples))
