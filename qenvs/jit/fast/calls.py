"""Calling a callback straight at its address, by Numba's own calling convention."""

from typing import Any

from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AttributeTemplate, signature
from numba.extending import infer_getattr, lower_builtin, lower_getattr, register_model

from qenvs.jit import kinds


class CallbackType(kinds.CallbackType, types.Callable):
    def address_of(self, function: Any, arguments: tuple[Any, ...]) -> int:
        compiled = function.overloads[arguments]
        return compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name)

    def get_call_type(self, context: Any, arguments: Any, keywords: Any) -> Any:
        return signature(self.result, *self.arguments, recvr=self)

    def get_call_signatures(self) -> Any:
        return [self.get_call_type(None, None, None)], False

    def get_impl_key(self, call: Any) -> Any:
        return CallbackType


register_model(CallbackType)(kinds.TwoAddresses)


@infer_getattr
class _Attributes(AttributeTemplate):
    key = CallbackType

    def resolve_is_set(self, kind: CallbackType) -> Any:
        return types.boolean


@lower_getattr(CallbackType, "is_set")
def _is_set(context: Any, builder: Any, kind: CallbackType, addresses: Any) -> Any:
    return cgutils.is_not_null(builder, builder.extract_value(addresses, 0))


@lower_builtin(CallbackType, CallbackType, types.VarArg(types.Any))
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
