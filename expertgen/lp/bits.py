"""Sparse vectors: a dense array of values, and a flag for each block of 64 that may not be zero.

One vector comparison turns a block into a word with a bit for each nonzero. So a triangular solve needs no search for
its pattern, and costs what it touches plus one test for every block.
"""

from typing import Any, NamedTuple

import numba
import numpy as np
from llvmlite import ir
from numba.core import cgutils
from numba.extending import intrinsic

from expertgen.base.jit import inner, int64, no_alloc, unsigned
from expertgen.lp.matrix import Sparse

TINY = 1e-14
"""Entries of a solve below this are rounding noise."""

_BLOCK = ir.VectorType(ir.DoubleType(), 64)


class Vector(NamedTuple):
    value: np.ndarray  # (size,), padded with zeros to whole blocks
    flags: np.ndarray  # (blocks,) uint8


@intrinsic
def lowest(_context: Any, word: Any) -> Any:
    """The place of the lowest bit of a word that has one."""

    def generate(context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        return builder.cttz(args[0], context.get_constant(numba.boolean, True).type(1))

    return numba.int64(numba.int64), generate


@intrinsic
def highest(_context: Any, word: Any) -> Any:
    """The place of the highest bit of a word that has one."""

    def generate(context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        zeros = builder.ctlz(args[0], context.get_constant(numba.boolean, True).type(1))
        return builder.xor(zeros, zeros.type(63))

    return numba.int64(numba.int64), generate


@intrinsic
def population(_context: Any, word: Any) -> Any:
    """The number of a word's bits."""
    return numba.int64(numba.int64), lambda _context, builder, _signature, args: builder.ctpop(args[0])


def _block_at(context: Any, builder: Any, kind: Any, values: Any, block: Any) -> Any:
    data = context.make_array(kind)(context, builder, values).data
    return builder.gep(builder.bitcast(data, _BLOCK.as_pointer()), [block])


def _repeated(builder: Any, value: Any) -> Any:
    first = builder.insert_element(_BLOCK(None), value, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), 64)(None))


@intrinsic
def above(_context: Any, values: Any, block: Any, least: Any) -> Any:
    """A bit for each of the block's 64 values that is larger in size than `least`, or NaN."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        loaded = builder.load(_block_at(context, builder, signature.args[0], *args[:2]), align=8)
        size = cgutils.get_or_insert_function(builder.module, ir.FunctionType(_BLOCK, [_BLOCK]), "llvm.fabs.v64f64")
        limits = _repeated(builder, args[2])
        return builder.bitcast(builder.fcmp_unordered(">", builder.call(size, [loaded]), limits), ir.IntType(64))

    return numba.int64(values, numba.int64, numba.float64), generate


@intrinsic
def subtract_block(_context: Any, target: Any, block: Any, source: Any, slot: Any, weight: Any) -> Any:
    """Subtract `weight` times the 64 values of the source's `slot` from the target's `block`."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        to, of = (_block_at(context, builder, signature.args[k], *args[k : k + 2]) for k in (0, 2))
        product = builder.fmul(builder.load(of, align=8), _repeated(builder, args[4]))
        builder.store(builder.fsub(builder.load(to, align=8), product), to, align=8)

    return numba.void(target, numba.int64, source, numba.int64, numba.float64), generate


@intrinsic
def copy_block(_context: Any, target: Any, block: Any, source: Any, slot: Any, weight: Any) -> Any:
    """Set the target's `block` to `weight` times the 64 values of the source's `slot`."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        to, of = (_block_at(context, builder, signature.args[k], *args[k : k + 2]) for k in (0, 2))
        builder.store(builder.fmul(builder.load(of, align=8), _repeated(builder, args[4])), to, align=8)

    return numba.void(target, numba.int64, source, numba.int64, numba.float64), generate


@inner
def aligned(size: int) -> np.ndarray:
    """An empty array that begins on a cache line."""
    padded = np.empty(size + 8)
    first = np.int64(-np.int64(padded.ctypes.data) % 64) // 8
    return padded[first : first + size]


@inner
def new_vector(size: int) -> Vector:
    x = Vector(aligned((size + 63) // 64 * 64), np.zeros((size + 63) // 64, np.uint8))
    fill(x.value, 0.0)
    return x


@no_alloc
def mark(bits: np.ndarray, i: int) -> None:
    bits[unsigned(i) >> unsigned(6)] |= np.int64(1) << (np.int64(i) & 63)


@no_alloc
def add_at(x: Vector, i: int, amount: float) -> None:
    x.value[unsigned(i)] += amount
    x.flags[unsigned(i) >> unsigned(6)] = 1


@no_alloc
def subtract_line(x: Vector, lines: Sparse, k: int, weight: float) -> int:
    """Subtract `weight` times line `k`. Returns its length."""
    first, end = unsigned(lines.start[unsigned(k)]), unsigned(lines.start[unsigned(k + 1)])
    for p in range(first, end):
        add_at(x, lines.index[p], -weight * lines.value[p])
    return int64(end - first)


@no_alloc
def subtract_unmarked(values: np.ndarray, lines: Sparse, k: int, weight: float) -> None:
    """`subtract_line`, for a dense vector."""
    for p in range(unsigned(lines.start[unsigned(k)]), unsigned(lines.start[unsigned(k + 1)])):
        values[lines.index[p]] -= weight * lines.value[p]


@no_alloc
def _clear_block(x: Vector, block: int) -> None:
    x.flags[block] = 0
    for i in range(64):
        x.value[unsigned(64 * block + i)] = 0.0


@no_alloc
def gather(x: Vector, index: np.ndarray, value: np.ndarray) -> int:
    """Move the entries above noise into these lists, in order, which leaves `x` zero. Returns their number."""
    count = unsigned(0)
    for block in range(len(x.flags)):
        if x.flags[block]:
            word = above(x.value, block, TINY)
            while word:
                i = unsigned(64 * block + lowest(word))
                word &= word - 1
                index[count], value[count] = i, x.value[i]
                count += unsigned(1)
            _clear_block(x, block)
    return int64(count)


@no_alloc
def nonzeros(x: Vector, block: int) -> int:
    return above(x.value, block, 0.0) if x.flags[block] else 0


@no_alloc
def count_above_noise(x: Vector) -> int:
    count = 0
    for block in range(len(x.flags)):
        count += population(above(x.value, block, TINY)) if x.flags[block] else 0
    return count


@no_alloc
def clear(x: Vector) -> None:
    for block in range(len(x.flags)):
        if x.flags[block]:
            _clear_block(x, block)


@no_alloc
def fill(target: np.ndarray, value: float) -> None:
    for i in range(len(target)):
        target[i] = value


@no_alloc
def add(target: np.ndarray, multiplier: float, source: np.ndarray) -> None:
    for i in range(len(source)):
        target[i] += multiplier * source[i]
