"""Calls to C functions, by their addresses, from compiled code."""

from typing import Any

import numba
from llvmlite import ir
from numba.extending import intrinsic


def _caller(result: Any) -> Any:
    """An intrinsic that calls the C function at an address with a tuple of words and doubles."""

    @intrinsic
    def call(_context: Any, function: Any, arguments: Any) -> Any:
        def generate(context: Any, builder: Any, _signature: Any, args: Any) -> Any:
            values = [builder.extract_value(args[1], i) for i in range(len(arguments))]
            kind = ir.FunctionType(context.get_value_type(result), [value.type for value in values])
            return builder.call(builder.inttoptr(args[0], kind.as_pointer()), values)

        return result(numba.int64, arguments), generate

    return call


call_real, call_int, call_word = _caller(numba.float64), _caller(numba.int32), _caller(numba.int64)


@intrinsic
def words_at(_context: Any, where: Any) -> Any:
    """An address as a pointer to int64."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.inttoptr(args[0], context.get_value_type(signature.return_type))

    return numba.types.CPointer(numba.int64)(numba.int64), generate
