"""The decorators that own Numba's options, and the disk cache behind them."""

import hashlib
import os
import re
import sys
import tempfile
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

import numba

from qenvs.jit.pipeline import Kernel, Part

Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(function: Callable[..., Any]) -> Any:
    """Compile a function on its first call, release the GIL in it, and cache it on disk."""
    return _cached(Kernel(function, is_usual=False))


def usual_kernel(function: Callable[..., Any]) -> Any:
    """A `kernel` that takes every `USUAL` field at its word. Call it only if `is_usual()` holds."""
    return _cached(Kernel(function, is_usual=True))


def _cached(compiled: Kernel) -> Kernel:
    folder = cache_folder("kernels", _source_hash(compiled.py_func.__module__))
    if folder is not None:
        # Numba's own place for it would miss an edit to a callee in another file.
        saved, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder)
        try:
            compiled.enable_caching()
        finally:
            numba.config.CACHE_DIR = saved
    return compiled


def inline(function: Function) -> Function:
    """Make a function part of each kernel that calls it. From Python it stays plain Python."""
    return _as_part(function, is_inlined=True)


def apart(function: Function) -> Function:
    """Like `inline`, but LLVM may leave it a call: for a rare or long path beside a hot loop."""
    return _as_part(function, is_inlined=False)


def _as_part(function: Function, is_inlined: bool) -> Function:
    part = Part(function, is_inlined)
    # The type is how Numba knows the function, and holds the part only weakly.
    vars(function).update(_part=part, _numba_type_=numba.types.Dispatcher(part))
    return function


def user_kernel(function: Callable[..., Any]) -> Any:
    """Compile a function around users' code, which may allocate and cannot be cached."""
    return function if numba.extending.is_jitted(function) else numba.njit(nogil=True)(function)


def entry_point(function: Any, *examples: Any) -> Callable[..., Any]:
    """The compiled function itself, without the type dispatch that costs a microsecond."""
    return function.compile(tuple(numba.typeof(example) for example in examples))


def cache_folder(*parts: str) -> Path | None:
    """A writable folder in the user's cache, or None if there is none."""
    try:
        root = os.environ.get("QENVS_CACHE_DIR") or _user_cache() / "queue-envs"
        folder = Path(root, *parts)
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except (OSError, RuntimeError):
        return None
    return folder


def _user_cache() -> Path:
    for variable in ("NUMBA_CACHE_DIR", "XDG_CACHE_HOME", "LOCALAPPDATA"):
        if os.environ.get(variable):
            return Path(os.environ[variable])
    return Path.home() / ".cache"


@cache
def _source_hash(module: str) -> str:
    """A hash of a module's source and of all that it imports from its package or from qenvs."""
    found, digest = [module], hashlib.sha256()
    for name in found:
        source, imports = _read_module(name)
        digest.update(source)
        found += [imported for imported in imports if imported not in found]
    return digest.hexdigest()[:16]


@cache
def _read_module(module: str) -> tuple[bytes, list[str]]:
    """The model layer's imports are left out: no kernel uses its code or its constants."""
    path = getattr(sys.modules.get(module), "__file__", None)
    source = Path(path).read_bytes() if path else b""
    pattern = rf"^from ((?:qenvs|{module.partition('.')[0]})(?!\.model)[\w.]*) import (\w*)"
    imports = [
        f"{parent}.{name}" if f"{parent}.{name}" in sys.modules else parent
        for parent, name in re.findall(pattern, source.decode(), re.MULTILINE)
    ]
    return source, list(dict.fromkeys(imports))
