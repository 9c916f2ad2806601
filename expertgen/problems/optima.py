"""Optimal values: published ones from `.solu` files, and computed ones from a cache."""

import math
import os
import warnings
from pathlib import Path

from expertgen.base.errors import ExpertgenError, InputError, require
from expertgen.base.files import read_text, write_atomically
from expertgen.base.parameters import convert
from expertgen.problems.instance import Instance, stem

_TAGS = ("=opt=", "=best=", "=bestdual=", "=inf=", "=unbd=", "=unkn=", "=feas=")


def read_solu(path: Path) -> dict[str, float]:
    """The `=opt=` values of a `.solu` file, by instance name."""
    optima: dict[str, float] = {}
    for number, line in enumerate(read_text(path).splitlines(), 1):
        words = line.split()
        if not words or words[0].startswith(("#", "*")):
            continue
        where = f"{path}, line {number}"
        require(words[0].lower() in _TAGS and len(words) > 1, f"{where}: expected '=opt= NAME VALUE'")
        if words[0].lower() == "=opt=":
            require(len(words) >= 3, f"{where}: truncated: the value is missing")
            name, value = stem(" ".join(words[1:-1])), convert(words[-1], float, f"{where}: the optimum")
            require(math.isfinite(value), f"{where}: the optimum must be finite")
            require(optima.setdefault(name, value) == value, f"{where}: a second, different optimum for {name}")
    return optima


def cache_folder() -> Path:
    """Where computed optima are kept."""
    default = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "expertgen")
    return Path(os.environ.get("EXPERTGEN_CACHE") or default, "optima")


def optimum(instance: Instance) -> float:
    """The instance's optimal value in its own sense: from the cache, or from SCIP with its defaults."""
    path = cache_folder() / instance.hash
    if os.path.isfile(path):
        try:
            return convert(read_text(path).strip(), float, f"{path}: the cached optimum")
        except InputError as error:
            warnings.warn(f"{error}; computing it again", stacklevel=2)
    with instance.opened() as model:
        model.optimizeNogil()
        status = model.getStatus()
        require(status == "optimal", f"{instance.name}: a primal gap needs an optimum, but the model is {status}")
        value = model.getObjVal()
    try:
        write_atomically(path, repr(value))
    except ExpertgenError as error:
        warnings.warn(f"the optimum is not cached: {error}", stacklevel=2)
    return value
