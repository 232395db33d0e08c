"""Compiling a function for a `Case`: its fields become constants, and dead branches are cut.

This happens before typing, so what only those branches call is never compiled.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

from numba.core import ir
from numba.core.analysis import compute_cfg_from_blocks
from numba.core.compiler_machinery import FunctionPass, register_pass
from numba.core.ir_utils import build_definitions

from qenvs.jit.cases import Case
from qenvs.jit.hints import rarely

_UNKNOWN = object()


class _Array(NamedTuple):
    name: str
    is_shape: bool = False


@register_pass(mutates_CFG=True, analysis_only=False)
class Prune(FunctionPass):
    """Reads the state's `case`, and its `twin_of(callee)`."""

    _name = "qenvs_prune"

    def __init__(self) -> None:
        super().__init__()

    def run_pass(self, state: Any) -> bool:
        code, known = state.func_ir, dict[str, Any]()
        definitions = build_definitions(code.blocks)
        for _, block in sorted(code.blocks.items()):
            for step in block.find_insts(ir.Assign):
                value = _fold(step, known, state.case, state.twin_of)
                if value is not _UNKNOWN and len(definitions[step.target.name]) == 1:
                    known[step.target.name] = value
            end = block.terminator
            if isinstance(end, ir.Branch) and isinstance(known.get(end.cond.name), int):
                block.body[-1] = ir.Jump(
                    end.truebr if known[end.cond.name] else end.falsebr, end.loc
                )
        for label in compute_cfg_from_blocks(code.blocks).dead_nodes():
            del code.blocks[label]
        code._definitions = build_definitions(code.blocks)
        return True


def _fold(step: Any, known: dict[str, Any], case: Case, twin_of: Callable[[Any], Any]) -> Any:
    """What is assigned, if that is known. A number takes the place of the expression for it."""
    source = step.value
    if isinstance(source, ir.Global):
        step.value = ir.Global(source.name, twin_of(source.value), source.loc)
    if isinstance(source, ir.Global | ir.Const):
        return source.value
    if isinstance(source, ir.Var):
        return known.get(source.name, _UNKNOWN)
    value = _evaluated(source, known, case) if isinstance(source, ir.Expr) else _UNKNOWN
    if isinstance(value, int):
        step.value = ir.Const(value, source.loc)
    return value


def _evaluated(source: Any, known: dict[str, Any], case: Case) -> Any:
    def of(*variables: Any) -> list[Any]:
        return [known.get(variable.name, _UNKNOWN) for variable in variables]

    if source.op == "getattr":
        (owner,), name = of(source.value), source.attr
        if isinstance(owner, _Array) and name == "shape":
            return _Array(owner.name, is_shape=True)
        return case.values.get(name, _Array(name) if name in case.fields else _UNKNOWN)
    if source.op == "getitem":
        owner, index = of(source.value, source.index)
        is_columns = isinstance(owner, _Array) and owner.is_shape and index == 1
        return case.columns.get(owner.name, _UNKNOWN) if is_columns else _UNKNOWN
    if source.op == "call" and len(source.args) == 1:
        function, argument = of(source.func, *source.args)
        if function is len and isinstance(argument, _Array) and not argument.is_shape:
            return case.lengths.get(argument.name, _UNKNOWN)
        is_test = function is bool or function is rarely
        return bool(argument) if is_test and isinstance(argument, int) else _UNKNOWN
    if source.op in ("binop", "unary"):
        operands = of(source.lhs, source.rhs) if source.op == "binop" else of(source.value)
        return source.fn(*operands) if all(isinstance(own, int) for own in operands) else _UNKNOWN
    return _UNKNOWN
