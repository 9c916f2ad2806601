"""How hot loops are compiled."""

import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.extending import intrinsic, register_jitable

F = TypeVar("F", bound=Callable[..., Any])

# Numba invalidates a cached function only when its own file changes, but compiled code calls into the
# kernel's files. Their hash is therefore part of every cache entry's name.
_HERE = Path(__file__)
_SOURCES = [path.read_bytes() for path in (_HERE, *sorted(_HERE.parents[1].glob("gains/*.py")))]
_KERNEL = hashlib.sha256(b"".join(source for source in _SOURCES if b"expertgen.base.jit" in source)).hexdigest()[:8]


# Fused multiply-add is the only liberty taken: sums keep their order whatever the vector width.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "fastmath": {"contract"}, "no_cfunc_wrapper": True}


whole = cast(Callable[[Any], int], np.int64)
"""Makes a plain integer of a constant or an unsigned one, for each of which Numba would compile a callee again."""


def compiled(function: F) -> F:
    """Compile a function that Python calls."""
    function.__qualname__ += f"_{_KERNEL}"
    return cast(F, numba.njit(cache=True, nogil=True, _nrt=True, **_OPTIONS)(function))


def inner(function: F) -> F:
    """Compile a function into its compiled callers. Called from Python, it runs as Python."""
    return cast(F, register_jitable(_nrt=True, **_OPTIONS)(function))


def step(function: F) -> F:
    """`inner` for a function that allocates nothing, so that it need not count references."""
    return cast(F, register_jitable(_nrt=False, **_OPTIONS)(function))


@intrinsic
def float_bits(_context: Any, value: Any) -> Any:
    """The bits of a float64 as an int64. Non-negative floats and their bits sort alike."""

    def generate(context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        return builder.bitcast(args[0], context.get_value_type(numba.int64))

    return numba.int64(numba.float64), generate


@intrinsic
def bits_float(_context: Any, value: Any) -> Any:
    """The inverse of `float_bits`."""

    def generate(context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        return builder.bitcast(args[0], context.get_value_type(numba.float64))

    return numba.float64(numba.int64), generate
