"""The decorators that own Numba's options, and the disk cache behind them."""

import hashlib
import os
import re
import sys
import tempfile
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.extending import register_jitable

Function = TypeVar("Function", bound=Callable[..., Any])

# Kernels allocate nothing, so reference counting is off; it would dominate a step.
_OPTIONS = {"error_model": "numpy", "no_cfunc_wrapper": True, "_nrt": False}


def kernel(function: Any = None, /, **options: Any) -> Any:
    """Compile a function on its first call, release the GIL in it, and cache it on disk."""
    if function is None:
        return lambda decorated: kernel(decorated, **options)
    folder = cache_folder("kernels", _source_hash(function.__module__))
    # Numba reads this when it decorates, and would miss an edit to a callee in another file.
    saved, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder or "")
    try:
        return numba.njit(nogil=True, cache=folder is not None, **_OPTIONS | options)(function)
    finally:
        numba.config.CACHE_DIR = saved


def inline(function: Function) -> Function:
    """Make a function part of each kernel that calls it. From Python it stays plain Python."""
    return cast(Function, register_jitable(forceinline=True, **_OPTIONS)(function))


def apart(function: Function) -> Function:
    """Like `inline`, but left a call of its own: for a rare or long path beside a hot loop."""
    return cast(Function, register_jitable(**_OPTIONS)(function))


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
    """A hash of a module's source and of all in its package that it imports, at any depth."""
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
    pattern = rf"^from ({module.partition('.')[0]}(?!\.model)[\w.]*) import (\w*)"
    imports = [
        f"{parent}.{name}" if f"{parent}.{name}" in sys.modules else parent
        for parent, name in re.findall(pattern, source.decode(), re.MULTILINE)
    ]
    return source, list(dict.fromkeys(imports))
