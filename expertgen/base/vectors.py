"""Vectors of 16 numbers, for compiled loops that must keep their sums in registers.

The width is the same on every processor, which LLVM splits as it has to, so results do not depend on it. Vectors
take `+ - * /`, `abs`, `<` and `>`, also with a scalar on the right. They exist only in compiled code.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba.core import cgutils, codegen, config, types
from numba.core.typing.templates import AbstractTemplate, infer_global, signature
from numba.extending import lower_builtin, models, register_model

from expertgen.base.jit import no_alloc

LANES = 16

HAS_WIDE_REGISTERS = "+avx512f" in (
    codegen.get_host_cpu_features() if config.CPU_FEATURES is None else config.CPU_FEATURES
)
"""Whether eight float32 vectors fit in registers with room to spare. It may change a loop's blocks, never its sums."""

_ELEMENTS = {types.float32: ir.FloatType(), types.float64: ir.DoubleType(), types.boolean: ir.IntType(1)}
_INDEX = ir.IntType(32)


@no_alloc
def padded(count: int, block: int) -> int:
    """`count`, rounded up to whole blocks."""
    return (count + block - 1) // block * block


class _Vector(types.Type):
    def __init__(self, dtype: Any) -> None:
        self.dtype, self.llvm = dtype, ir.VectorType(_ELEMENTS[dtype], LANES)
        super().__init__(f"vector({dtype})")

    def __reduce__(self) -> tuple[Any, ...]:
        return _Vector, (self.dtype,)


@register_model(_Vector)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _Vector) -> None:
        super().__init__(manager, kind, kind.llvm)


def _define(function: Any, result: Callable[..., Any], generate: Callable[..., Any], *patterns: Any) -> Any:
    """Teach Numba `function`: `result` gives its type from the arguments', and `generate` its instructions."""

    class Template(AbstractTemplate):
        key = staticmethod(function)

        def generic(self, arguments: Any, _keywords: Any) -> Any:
            fits = len(arguments) == len(patterns) and all(map(isinstance, arguments, patterns))
            return signature(result(*arguments), *arguments) if fits else None

    infer_global(function, types.Function(Template))
    lower_builtin(function, *patterns)(
        lambda context, builder, called, values: generate(_Code(context, builder, called), *values)
    )
    return function


def _new(name: str, result: Callable[..., Any], generate: Callable[..., Any], *patterns: Any) -> Any:
    def function(*_: Any) -> Any:
        raise TypeError(f"{name} works only in compiled code")

    function.__name__ = function.__qualname__ = name
    return _define(function, result, generate, *patterns)


class _Code:
    """Writes the instructions of one call."""

    def __init__(self, context: Any, builder: Any, called: Any) -> None:
        self.context, self.builder, self.types, self.result = context, builder, called.args, called.return_type

    def spread(self, position: int, value: Any, kind: _Vector) -> Any:
        """That argument as a vector."""
        if isinstance(self.types[position], _Vector):
            return value
        scalar = self.context.cast(self.builder, value, self.types[position], kind.dtype)
        first = self.builder.insert_element(kind.llvm(None), scalar, _INDEX(0))
        return self.builder.shuffle_vector(first, first, ir.VectorType(_INDEX, LANES)(None))

    def address(self, array: Any, row: Any, column: Any) -> Any:
        kind, builder = self.types[0], self.builder
        fields = self.context.make_array(kind)(self.context, builder, array)
        row, column = (
            self.context.cast(builder, v, t, types.intp) for v, t in zip((row, column), self.types[1:3], strict=True)
        )
        offset = builder.add(builder.mul(row, builder.extract_value(fields.shape, 1)), column)
        return builder.bitcast(builder.gep(fields.data, [offset]), _Vector(kind.dtype).llvm.as_pointer())

    def converted(self, value: Any, source: _Vector, target: _Vector) -> Any:
        change = self.builder.fpext if target.dtype == types.float64 else self.builder.fptrunc
        return value if source == target else change(value, target.llvm)

    def intrinsic(self, name: str, result: Any, value: Any) -> Any:
        suffix = f"v{LANES}f{self.types[0].dtype.bitwidth}"
        function = cgutils.get_or_insert_function(
            self.builder.module, ir.FunctionType(result, [value.type]), f"llvm.{name}.{suffix}"
        )
        return self.builder.call(function, [value], fastmath=("nnan",) if "reduce" in name else ())


def _arithmetic(name: str) -> Callable[..., Any]:
    return lambda code, a, b: getattr(code.builder, name)(a, code.spread(1, b, code.types[0]), flags=("contract",))


def _comparison(sign: str) -> Callable[..., Any]:
    return lambda code, a, b: code.builder.fcmp_ordered(sign, a, code.spread(1, b, code.types[0]))


def _extreme(sign: str) -> Callable[..., Any]:
    def generate(code: _Code, a: Any, b: Any) -> Any:
        b = code.spread(1, b, code.types[0])
        return code.builder.select(code.builder.fcmp_ordered(sign, a, b), a, b)

    return generate


def _store(code: _Code, array: Any, row: Any, column: Any, value: Any) -> Any:
    value = code.converted(value, code.types[3], _Vector(code.types[0].dtype))
    code.builder.store(value, code.address(array, row, column), align=4)
    return code.context.get_dummy_value()


def _first(kind: Any, *_: Any) -> Any:
    return kind


_SINGLE, _DOUBLE, _PLACE = _Vector(types.float32), _Vector(types.float64), (types.Array, types.Integer, types.Integer)

for _function, _name in (
    (operator.add, "fadd"),
    (operator.sub, "fsub"),
    (operator.mul, "fmul"),
    (operator.truediv, "fdiv"),
):
    _define(_function, _first, _arithmetic(_name), _Vector, types.Type)
for _function, _name in ((operator.lt, "<"), (operator.gt, ">")):
    _define(_function, lambda *_: _Vector(types.boolean), _comparison(_name), _Vector, types.Type)
_define(abs, _first, lambda code, a: code.intrinsic("fabs", a.type, a), _Vector)

load = _new(
    "load", lambda a, *_: _Vector(a.dtype), lambda code, *at: code.builder.load(code.address(*at), align=4), *_PLACE
)
"""`load(array, row, column)`: 16 entries of a C-ordered matrix, from that one on. No bound is checked."""

store = _new("store", lambda *_: types.none, _store, *_PLACE, _Vector)
"""`store(array, row, column, vector)`, in the array's precision."""

singles = _new("singles", lambda _: _SINGLE, lambda code, x: code.spread(0, x, _SINGLE), types.Number)
"""`singles(x)`: 16 times `x`, as float32."""

doubles = _new("doubles", lambda _: _DOUBLE, lambda code, x: code.spread(0, x, _DOUBLE), types.Number)
"""`doubles(x)`: the same as float64."""

lane_numbers = _new("lane_numbers", lambda: _SINGLE, lambda code: _SINGLE.llvm([float(i) for i in range(LANES)]))
"""`lane_numbers()`: 0 to 15."""

lesser = _new("lesser", _first, _extreme("<"), _Vector, types.Type)
greater = _new("greater", _first, _extreme(">"), _Vector, types.Type)

where = _new(
    "where",
    lambda _, kind, __: kind,
    lambda code, mask, a, b: code.builder.select(mask, a, code.spread(2, b, code.result)),
    *(_Vector, _Vector, types.Type),
)
"""`where(mask, vector, otherwise)`."""

least = _new(
    "least", lambda a: a.dtype, lambda code, a: code.intrinsic("vector.reduce.fmin", a.type.element, a), _Vector
)
most = _new("most", lambda a: a.dtype, lambda code, a: code.intrinsic("vector.reduce.fmax", a.type.element, a), _Vector)


def _halves(builder: Any, first: Any, second: Any, order: list[int]) -> Any:
    return builder.shuffle_vector(first, second, ir.VectorType(_INDEX, len(order))(order))


def _total(code: _Code, vector: Any) -> Any:
    for half in (8, 4, 2, 1):
        low, high = (_halves(code.builder, vector, vector, list(range(first, first + half))) for first in (0, half))
        vector = code.builder.fadd(low, high)
    return code.builder.extract_element(vector, _INDEX(0))


total = _new("total", lambda a: a.dtype, _total, _Vector)
"""`total(vector)`: the sum of its 16 numbers, added in the same order on every processor."""


def _store_pairs(code: _Code, array: Any, row: Any, column: Any, first: Any, second: Any) -> Any:
    mixed = _halves(code.builder, first, second, [lane + half for lane in range(LANES) for half in (0, LANES)])
    code.builder.store(mixed, code.builder.bitcast(code.address(array, row, column), mixed.type.as_pointer()), align=4)
    return code.context.get_dummy_value()


def _gather_pairs(code: _Code, pairs: Any, places: Any, first: Any) -> Any:
    builder, word = code.builder, ir.IntType(64)
    source, at = (
        code.context.make_array(k)(code.context, builder, a).data
        for k, a in zip(code.types, (pairs, places), strict=False)
    )
    source, first = (
        builder.bitcast(source, word.as_pointer()),
        code.context.cast(builder, first, code.types[2], types.intp),
    )
    words = ir.VectorType(word, LANES)(None)
    for lane in range(LANES):  # One load a lane is faster than the processors' own gathers.
        place = builder.zext(builder.load(builder.gep(at, [builder.add(first, word(lane))])), word)
        words = builder.insert_element(words, builder.load(builder.gep(source, [place]), align=4), _INDEX(lane))
    mixed = builder.bitcast(words, ir.VectorType(ir.FloatType(), 2 * LANES))
    halves = [_halves(builder, mixed, mixed, list(range(half, 2 * LANES, 2))) for half in (0, 1)]
    return code.context.make_tuple(builder, code.result, halves)


store_pairs = _new("store_pairs", lambda *_: types.none, _store_pairs, *_PLACE, _Vector, _Vector)
"""`store_pairs(array, row, column, first, second)`: 32 float32 entries, from the two vectors in turn."""

gather_pairs = _new(
    "gather_pairs", lambda *_: types.UniTuple(_SINGLE, 2), _gather_pairs, types.Array, types.Array, types.Integer
)
"""`gather_pairs(pairs, places, first)`: the two vectors of the pairs with the numbers `places[first : first + 16]`."""
