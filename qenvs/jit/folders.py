"""Where the cache is, and which part of it suits this machine."""

import hashlib
import os
import sys
import tempfile
from contextlib import suppress
from functools import cache
from pathlib import Path

import llvmlite
import numba
import numpy as np
import platformdirs
from llvmlite import binding as llvm

_NAME = "queue-envs"
#: Numba's settings that change the code that it emits.
_SETTINGS = ("CPU_NAME", "CPU_FEATURES", "ENABLE_AVX", "OPT", "BOUNDSCHECK", "DEBUGINFO")


def cache_folder(*parts: str) -> Path | None:
    """A writable folder in the user's cache, or None if there is none.

    Args:
        *parts: The folder's path inside the cache.
    """
    root = _root()
    if root is None:
        return None
    folder = root.joinpath(*parts)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return None
    return folder


def machine_folder() -> Path | None:
    """The folder of this CPU's compiled code. It may be missing, or read-only."""
    root = _root()
    return root / "kernels" / _machine() if root else None


def _root() -> Path | None:
    with suppress(OSError, RuntimeError):
        if own := os.environ.get("QENVS_CACHE_DIR"):
            return Path(own).absolute()
        if numbas := os.environ.get("NUMBA_CACHE_DIR"):
            return Path(numbas, _NAME).absolute()
        usual = platformdirs.user_cache_path(_NAME, appauthor=False)
        if usual.is_absolute():  # with no home it starts with "~"
            return usual
    return None


@cache
def _machine() -> str:
    """A hash of all that compiled code depends on, besides its source."""
    cpu = [llvm.get_process_triple(), llvm.get_host_cpu_name()]
    with suppress(RuntimeError):  # on some systems LLVM knows only the name
        cpu.append(llvm.get_host_cpu_features().flatten())
    versions = [sys.version, numba.__version__, llvmlite.__version__, np.__version__]
    settings = [os.environ.get(f"NUMBA_{name}") for name in _SETTINGS]
    return hashlib.sha256(repr([cpu, versions, settings]).encode()).hexdigest()[:16]
