"""A user's functions and classes: finding them by name, and sending them to workers."""

import hashlib
import importlib.util
import inspect
import sys
import sysconfig
from contextlib import suppress
from functools import partial
from pathlib import Path
from types import ModuleType
from typing import Any

import cloudpickle

from expertgen.base.errors import InputError, unknown

_INSTALLED: list[str | Path] = [
    *(sysconfig.get_path(kind) for kind in ("stdlib", "purelib", "platlib")),
    Path(__file__).parents[1],
]
_SOURCES: dict[Path, bytes] = {}  # as each file was when it was first named


def find_module(name: str) -> bool:
    """Whether `name` is a Python file, a module in the current folder or an installed one."""
    if name.endswith(".py"):
        return Path(name).is_file()
    top = name.partition(".")[0]
    local = (
        Path(f"{top}.py").is_file()
        or Path(top, "__init__.py").is_file()
        or Path(*name.split(".")).with_suffix(".py").is_file()
    )
    return top.isidentifier() and (local or importlib.util.find_spec(top) is not None)


def _import_file(path: Path) -> ModuleType:
    """The file as a module: under its own name, unless another module has that. An edited file is imported again."""
    source = path.read_bytes()
    is_edited = _SOURCES.setdefault(path, source) != source
    spec = None if "." in path.stem or is_edited else importlib.util.find_spec(path.stem)
    is_free = spec is not None and spec.origin == str(path)
    name = path.stem if is_free else f"_file_{hashlib.sha256(bytes(path) + source).hexdigest()[:12]}"
    if name not in sys.modules:
        spec = importlib.util.spec_from_file_location(name, path)
        assert spec is not None
        sys.modules[name] = importlib.util.module_from_spec(spec)
        try:
            # Not through the loader, whose bytecode outlives an edit of the same size within one second.
            exec(compile(source, path, "exec", dont_inherit=True), vars(sys.modules[name]))
        except BaseException:
            del sys.modules[name]
            raise
    return sys.modules[name]


def import_named(text: str) -> Any:
    """What `module:name` or `file.py:name` stands for."""
    module_name, _, name = text.rpartition(":")
    if not (name.isidentifier() and module_name and find_module(module_name)):
        raise InputError(f"{text}: expected FILE.py:NAME, or MODULE:NAME, of a file or module that exists")
    file = Path(module_name).resolve() if module_name.endswith(".py") else None
    if (folder := str(file.parent if file else Path.cwd())) not in sys.path:
        sys.path.append(folder)
    importlib.invalidate_caches()
    try:
        module = _import_file(file) if file else importlib.import_module(module_name)
    except Exception as error:
        raise InputError(f"{module_name}: cannot be imported: {type(error).__name__}: {error}") from error
    if not hasattr(module, name):
        raise unknown(f"name in {module_name}", name, [key for key, value in vars(module).items() if callable(value)])
    return getattr(module, name)


def definition_of(thing: Any) -> Any:
    """The function or class whose code `thing` runs."""
    while isinstance(thing, partial):
        thing = thing.func
    return thing if inspect.isroutine(thing) or inspect.isclass(thing) else type(thing)


def is_installed(file: Path) -> bool:
    return "site-packages" in file.parts or any(map(file.is_relative_to, _INSTALLED))


def own_file(module: ModuleType | None) -> Path | None:
    """The Python file of a module that is not installed."""
    file = Path(getattr(module, "__file__", None) or "")
    return file if file.suffix == ".py" and not is_installed(file) else None


def own_modules(thing: Any) -> list[ModuleType]:
    """The module of `thing`, and those from its folder that it uses, unless they are installed."""
    first = sys.modules.get(definition_of(thing).__module__)
    if first is None or (not (file := own_file(first)) and first.__name__ != "__main__"):
        return []
    found, folder = [first], file.parent if file else Path.cwd()
    for module in found:
        for value in list(vars(module).values()):
            named = inspect.isfunction(value) or inspect.isclass(value)
            used = value if inspect.ismodule(value) else sys.modules.get((value if named else type(value)).__module__)
            if used and used not in found and (path := own_file(used)) and path.is_relative_to(folder):
                found.append(used)
    return found


def send_by_value(thing: Any) -> None:
    """A worker can import what is installed. The user's other code has to travel with the task."""
    modules = [module for module in own_modules(thing) if sys.modules.get(module.__name__) is module]
    for module in modules:
        cloudpickle.register_pickle_by_value(module)
    if len(modules) > 1:
        try:
            cloudpickle.dumps(thing)
        except Exception:  # A helper holds something that cannot travel, so the worker has to import it.
            for module in modules[1:]:
                with suppress(ValueError):
                    cloudpickle.unregister_pickle_by_value(module)
