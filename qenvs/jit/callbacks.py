"""A kernel bound to its own data, which other kernels call without knowing either.

So the simulation loop is compiled and cached once for all policies, policies can be built from
other policies, and a run compiles only the callbacks that it uses.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AttributeTemplate, infer_getattr, signature
from numba.extending import lower_builtin, lower_getattr, models, register_model

from qenvs.jit.structs import Struct, numba_type


class NoData(Struct):
    """The data of a kernel that needs none."""


class Callback:
    """`function(data, …)`, as the value of a struct field `Annotated[Callback, Signature(…)]`.

    A kernel calls the field like a function. The field may hold None, which `is_set` tells.
    """

    is_set: bool

    def __init__(self, function: Any, data: Struct | None = None) -> None:
        self.function, self.data = function, NoData() if data is None else data

    def __call__(self, *arguments: Any) -> Any:
        return self.function(self.data, *arguments)


class Signature(types.Callable):
    """The result and the arguments, after its data, of a callback."""

    def __init__(self, result: Any, *arguments: Any) -> None:
        self.result, self.arguments = numba_type(result), tuple(map(numba_type, arguments))
        super().__init__(f"Callback{self.arguments} -> {self.result}")

    def words(self, callback: Callback | None) -> tuple[int, int]:
        """Compile the callback, and return its address and that of its data."""
        if callback is None:
            return 0, 0
        arguments = (callback.data._numba_type_, *self.arguments)
        callback.function.compile(arguments)
        compiled = callback.function.overloads[arguments]
        if types.unliteral(compiled.signature.return_type) != self.result:
            raise TypeError(f"{callback.function.__name__} must return {self.result}")
        address = compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name)
        return address, callback.data._address

    def get_call_type(self, context: Any, arguments: Any, keywords: Any) -> Any:
        return signature(self.result, *self.arguments, recvr=self)

    def get_call_signatures(self) -> Any:
        return [self.get_call_type(None, None, None)], False

    def get_impl_key(self, call: Any) -> Any:
        return Callback


@register_model(Signature)
class _TwoAddresses(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Signature) -> None:
        super().__init__(manager, kind, ir.ArrayType(ir.IntType(64), 2))


@infer_getattr
class _Attributes(AttributeTemplate):
    key = Signature

    def resolve_is_set(self, kind: Signature) -> Any:
        return types.boolean


@lower_getattr(Signature, "is_set")
def _is_set(context: Any, builder: Any, kind: Signature, addresses: Any) -> Any:
    return cgutils.is_not_null(builder, builder.extract_value(addresses, 0))


@lower_builtin(Callback, Signature, types.VarArg(types.Any))
def _call(context: Any, builder: Any, call: Any, values: Any) -> Any:
    kind, convention = call.args[0], context.call_conv
    function, data = cgutils.unpack_tuple(builder, values[0], 2)
    argument_types = (types.voidptr, *kind.arguments)
    prototype = convention.get_function_type(kind.result, argument_types)
    status, result = convention.call_function(
        builder,
        builder.inttoptr(function, prototype.as_pointer()),
        kind.result,
        argument_types,
        (builder.inttoptr(data, cgutils.voidptr_t), *values[1:]),
    )
    with cgutils.if_unlikely(builder, status.is_error):
        convention.return_status_propagate(builder, status)
    return result
