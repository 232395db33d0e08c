"""The way of compiling that this process uses. `fast` and `fallback` offer the same names."""

import os
from typing import Any

from qenvs.jit.verdict import choose_mode, note_slower


def _load(mode: str) -> tuple[str, Any]:
    if mode.startswith("fast"):
        try:
            from qenvs.jit import fast
        except Exception:  # Numba has changed since the verdict, under the same version
            if os.environ.get("QENVS_JIT"):
                raise
            mode = "fallback-uncached"
            note_slower(mode)
        else:
            return mode, fast
    from qenvs.jit import fallback

    return mode, fallback


MODE, backend = _load(choose_mode())
IS_CACHED = not MODE.endswith("uncached")
