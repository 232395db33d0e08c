"""Numba's pipeline, with LLVM run once for each kernel.

Left alone, Numba optimises and emits every small function by itself, and then again inside each
of its callers. That would double the time that a first run spends compiling.
"""

import dis
import pkgutil
from functools import cache, partial
from typing import Any

from llvmlite import binding as llvm
from numba import types
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler, DefaultPassBuilder
from numba.core.registry import CPUDispatcher
from numba.core.untyped_passes import IRProcessing

from qenvs.jit.cases import Case
from qenvs.jit.fast.pruning import Prune
from qenvs.jit.interrupts import heed_ctrl_c, holding_ctrl_c

# Kernels allocate nothing, so reference counting is off; it would dominate a step.
_OPTIONS = {"nopython": True, "error_model": "numpy", "no_cfunc_wrapper": True, "_nrt": False}


def _definitions(module: Any, linkage: Any) -> list[Any]:
    return [own for own in module.functions if own.linkage == linkage and not own.is_declaration]


class _KernelCode(JITCodeLibrary):
    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout
        heed_ctrl_c()

    def _optimize_final_module(self) -> None:
        # Kernels must not share a part by its name, as one's copy may be for a case.
        for part in _definitions(self._final_module, llvm.Linkage.linkonce_odr):
            part.linkage = llvm.Linkage.internal
        tuning = llvm.create_pipeline_tuning_options(speed_level=2)
        tuning.loop_unrolling = False  # most loops are over a few servers or jobs
        builder = llvm.create_pass_builder(self._codegen._tm, tuning)
        builder.getModulePassManager().run(self._final_module, builder)
        heed_ctrl_c()


class _PartCode(_KernelCode):
    def _optimize_final_module(self) -> None:
        """Keep the code as it is for its callers to link in, and emit none of it here."""
        for own in _definitions(self._final_module, llvm.Linkage.external):
            own.linkage = llvm.Linkage.linkonce_odr
        self._shared_module = self._final_module.clone()
        for own in _definitions(self._final_module, llvm.Linkage.linkonce_odr):
            own.linkage = llvm.Linkage.available_externally


class _CaseCompiler(Compiler):
    def define_pipelines(self) -> list[Any]:
        passes = DefaultPassBuilder.define_nopython_pipeline(self.state)
        passes.add_pass_after(Prune, IRProcessing)
        passes.finalize()
        return [passes]


def _compiler(code: type, case: Case | None, typing: Any, target: Any, _: None, *rest: Any) -> Any:
    library = code(target.codegen(), "kernel")
    library.enable_object_caching()
    if case is None:
        return Compiler(typing, target, library, *rest)
    compiler = _CaseCompiler(typing, target, library, *rest)
    compiler.state.case, compiler.state.twin_of = case, partial(_twin_of, case)
    return compiler


def _part_of(callee: Any) -> "Part | None":
    part = getattr(callee, "_part", None)
    return part if isinstance(part, Part) else None


def _twin_of(case: Case, callee: Any) -> Any:
    part = _part_of(callee)
    return _twin(part, case) if part and _depends(part, case) else callee


@cache
def _twin(part: "Part", case: Case) -> "Part":
    return Part(part.py_func, part.targetoptions["forceinline"], case)


@cache
def _depends(part: "Part", case: Case) -> bool:
    """Whether it, or anything that it calls, names one of the case's fields."""
    function = part.py_func
    loads = (step.argval for step in dis.get_instructions(function) if step.opname == "LOAD_GLOBAL")
    callees = filter(None, (_part_of(function.__globals__.get(name)) for name in loads))
    names_one = case.fields.intersection(function.__code__.co_names)
    return bool(names_one) or any(_depends(own, case) for own in callees)


class Part(CPUDispatcher):
    """A function that only kernels call."""

    def __init__(self, function: Any, is_inlined: bool, case: Case | None = None) -> None:
        options = _OPTIONS | {"forceinline": is_inlined, "no_cpython_wrapper": True}
        super().__init__(function, {}, options, partial(_compiler, _PartCode, case))

    def get_call_template(self, arguments: Any, keywords: Any) -> Any:
        """A constant argument would otherwise be compiled as a case of its own."""
        return super().get_call_template(tuple(map(types.unliteral, arguments)), keywords)


class Kernel(CPUDispatcher):
    """A function that Python or a `Callback` calls. To other kernels it is a `Part`."""

    def __init__(self, function: Any, case: Case | None = None) -> None:
        compiler = partial(_compiler, _KernelCode, case)
        super().__init__(function, {}, _OPTIONS | {"nogil": True}, compiler)
        self._part = Part(function, False, case)

    def compile(self, signature: Any) -> Any:
        with holding_ctrl_c():
            return super().compile(signature)

    def __reduce__(self) -> tuple[Any, ...]:
        """By name: pickled by value, it would lose its pipeline and its disk cache."""
        return pkgutil.resolve_name, (f"{self.__module__}:{self.__name__}",)

    @property
    def _numba_type_(self) -> Any:
        return types.Dispatcher(self._part)


def make_part(function: Any, is_inlined: bool) -> None:
    part = Part(function, is_inlined)
    # The type is how Numba knows the function, and holds the part only weakly.
    vars(function).update(_part=part, _numba_type_=types.Dispatcher(part))


def entry_point(function: Any, arguments: tuple[Any, ...]) -> Any:
    """The compiled function itself, without the type dispatch that costs a microsecond."""
    return function.compile(arguments)
