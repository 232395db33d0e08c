"""Kernels for the usual case, in which some fields are constants and their branches are gone.

A `Struct` or a `Record` lists those fields in `USUAL`. Code that reads them is written once: each
read is a choice between the constant and the field, settled when a kernel is compiled.
"""

from typing import Any

from llvmlite import ir

_SWITCH = "qenvs.is_usual"


def define_switch(module: ir.Module, is_usual: bool = False) -> ir.GlobalVariable:
    """Of the modules linked into a kernel, the first one that defines the switch sets it."""
    if _SWITCH not in module.globals:
        switch = ir.GlobalVariable(module, ir.IntType(1), _SWITCH)
        switch.initializer = switch.value_type(is_usual)
        switch.global_constant, switch.linkage = True, "linkonce_odr"
    return module.globals[_SWITCH]


def usual_or(builder: Any, usual: int, stored: Any) -> Any:
    """The constant `usual` in a kernel for the usual case, and `stored` in any other."""
    return builder.select(builder.load(define_switch(builder.module)), stored.type(usual), stored)
