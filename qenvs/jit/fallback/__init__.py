"""The backend that keeps to Numba's public API: slower than `fast`, with the same results."""

from qenvs.jit.fallback.calls import CallbackType
from qenvs.jit.fallback.fields import StructType, array_type, declare_usual
from qenvs.jit.fallback.kernels import entry_point, make_kernel, make_part, prefetch

__all__ = [
    "CallbackType",
    "StructType",
    "array_type",
    "declare_usual",
    "entry_point",
    "make_kernel",
    "make_part",
    "prefetch",
]
