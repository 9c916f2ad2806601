"""How hot loops are compiled."""

import gc
import hashlib
import inspect
import logging
import os
import pickle
import tempfile
import time
from collections.abc import Callable
from contextlib import ExitStack
from functools import cache, partial
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core.ccallback import CFunc
from numba.core.sigutils import normalize_signature
from numba.extending import intrinsic, register_jitable

from expertgen.base.inlining import FOR_CALLERS

logger = logging.getLogger("expertgen")

F = TypeVar("F", bound=Callable[..., Any])

_BASIS = b"".join(
    Path(__file__).with_name(f"{name}.py").read_bytes()
    for name in ("jit", "vectors", "foreign", "inlining", "pointers")
)
_LONGEST_WAIT = 180.0  # seconds, for another process to compile a function
_COMPILED: dict[str, bytes] = {}  # the modules that have compiled code, and their digests
_seconds = [0.0]


def _register(function: Callable[..., Any]) -> str:
    """A digest of all that the code of the function's module takes from other files.

    Numba invalidates a cached function only when its own file changes. But it also freezes the functions that it
    calls and the constants that it imports, so their digest is part of every cache entry's name.
    """
    name, scope = function.__module__, function.__globals__
    if name not in _COMPILED:
        digest = hashlib.sha256(_BASIS + Path(scope["__file__"]).read_bytes())
        for key, value in scope.items():
            if isinstance(value, int | float | tuple) and not key.startswith("__"):
                digest.update(f"{key}={value!r}".encode())
            elif isinstance(value, type) and issubclass(value, tuple):
                digest.update(repr(getattr(value, "_fields", None)).encode())
            home = value.__name__ if inspect.ismodule(value) else getattr(value, "__module__", None)
            digest.update(_COMPILED.get(home or "", b""))
        _COMPILED[name] = digest.digest()
    return _COMPILED[name].hex()[:8]


def _private_cache() -> str | None:
    """A temporary folder that only this user can write to, since Numba runs what it finds in its cache."""
    folder = Path(tempfile.gettempdir(), f"expertgen-compiled-{os.getuid()}")
    try:
        folder.mkdir(0o700, exist_ok=True)
    except OSError:
        return None
    status = folder.lstat()
    return str(folder) if status.st_uid == os.getuid() and not status.st_mode & 0o077 else None


def with_cache(decorate: Callable[[bool], Any]) -> Any:
    """`decorate(cache)`, also where Numba can write neither beside the package nor in the user's home."""
    try:
        return decorate(True)
    except RuntimeError as error:
        if "no locator" not in str(error):
            raise
    config: Any = numba.config
    folder, before = _private_cache(), config.CACHE_DIR
    config.CACHE_DIR = folder or before
    try:
        return decorate(folder is not None)
    finally:
        config.CACHE_DIR = before


# Fused multiply-add is the only liberty taken: sums keep their order whatever the vector width.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "fastmath": {"contract"}, "no_cfunc_wrapper": True}


int64 = cast(Callable[[Any], int], np.int64)
"""Makes a plain integer of a constant or an unsigned one, for each of which Numba would compile a callee again."""

unsigned = cast(Callable[[Any], int], np.uint64)
"""Makes an index that Numba need not test for being negative."""


@cache
def _announce() -> None:
    """A program that has set up no logging shows only warnings."""
    level = logging.INFO if logger.isEnabledFor(logging.INFO) else logging.WARNING
    logger.log(level, "expertgen is compiling for this machine, which happens once and takes a minute or two")


def seconds_compiling() -> float:
    """The time that this process has spent on compiling and loading code."""
    return _seconds[0]


def _forgive_damage(cached: Any) -> None:
    """A crash or a full disk can leave an empty or truncated file in the cache. Its function is compiled again."""
    files: Any = getattr(cached._cache, "_cache_file", None)

    def load(key: Any) -> Any:
        try:
            return type(files).load(files, key)
        except (EOFError, pickle.UnpicklingError, ValueError) as error:
            logger.debug(f"{cached._cache.cache_path} has a damaged file: {error!r}")
            _announce()
            files.flush()
            return None

    if files is not None:
        files.load = load


def _compile_once(dispatcher: Any, signature: Any) -> Any:
    """One process compiles. The others wait for it, and then find the code in the cache."""
    folder, name = dispatcher.stats.cache_path, dispatcher.py_func.__qualname__
    began, before = time.perf_counter(), _seconds[0]
    with ExitStack() as stack:
        if folder is None or not any(Path(folder).glob(f"*.{name}-*.nbc")):
            _announce()
            if folder is not None:
                from expertgen.base.locks import in_turn

                stack.enter_context(in_turn(Path(folder, f"{name}.lock"), _LONGEST_WAIT))
            if gc.isenabled():  # Numba makes millions of objects, and little garbage.
                gc.disable()
                stack.callback(gc.enable)
        result = type(dispatcher).compile(dispatcher, signature)
    _seconds[0] = before + time.perf_counter() - began
    return result


def compiled(function: F) -> F:
    """Compile a function that Python calls."""
    function.__qualname__ += f"_{_register(function)}"
    dispatcher = with_cache(lambda cache: numba.njit(cache=cache, nogil=True, _nrt=True, **_OPTIONS)(function))
    if hasattr(dispatcher, "compile"):  # Not with NUMBA_DISABLE_JIT.
        dispatcher.compile = partial(_compile_once, dispatcher)
        _forgive_damage(dispatcher)
    return cast(F, dispatcher)


def callback(function: Callable[..., Any], signature: str) -> Any:
    """Compile a function that C calls."""
    function.__qualname__ += f"_{_register(function)}"
    made = CFunc(function, normalize_signature(signature), {}, {})
    with_cache(lambda cache: cache and made.enable_caching())
    _forgive_damage(made)
    made.compile()
    return made


def inner(function: F) -> F:
    """Compile a function into its compiled callers. Called from Python, it runs as Python."""
    _register(function)
    return cast(F, register_jitable(_nrt=True, **FOR_CALLERS, **_OPTIONS)(function))


def no_alloc(function: F) -> F:
    """`inner` for a function that allocates nothing, so that it need not count references.

    An array that it returns has no reference of its own, so only another such function may take one.
    """
    _register(function)
    return cast(F, register_jitable(_nrt=False, **FOR_CALLERS, **_OPTIONS)(function))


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
