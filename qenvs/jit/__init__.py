"""All that the project asks of Numba: compiling, caching, and passing state to kernels."""

from qenvs.jit.callbacks import Callback, Nothing, Signature
from qenvs.jit.cases import Case
from qenvs.jit.compiling import apart, entry_point, fitted, inline, kernel, narrowest, user_kernel
from qenvs.jit.folders import cache_folder
from qenvs.jit.intrinsics import float_bits, prefetch
from qenvs.jit.structs import Array, Floats, FloatTable, Ints, IntTable, Record, Struct

__all__ = [
    "Array",
    "Callback",
    "Case",
    "FloatTable",
    "Floats",
    "IntTable",
    "Ints",
    "Nothing",
    "Record",
    "Signature",
    "Struct",
    "apart",
    "cache_folder",
    "entry_point",
    "fitted",
    "float_bits",
    "inline",
    "kernel",
    "narrowest",
    "prefetch",
    "user_kernel",
]
