"""Optimal values: published ones from `.solu` files, and computed ones from a cache."""

import logging
import math
import os
import time
from collections.abc import Iterable
from pathlib import Path

from expertgen.base.errors import ExpertgenError, InputError, require
from expertgen.base.files import read_text, write_atomically
from expertgen.base.heartbeat import on_change
from expertgen.base.parameters import convert
from expertgen.parallel.worker import report
from expertgen.problems.instance import Instance, stem
from expertgen.problems.scaling import scale_costs
from expertgen.scip.coroutine import Channel, Coroutine

logger = logging.getLogger("expertgen")

_QUIET_SECONDS = 3.0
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


def published_optima(path: str | Path | None, names: Iterable[str], unused: bool = False) -> dict[str, float]:
    """The `.solu` file's optima of these instances, with a warning for what it does not serve."""
    if path is None:
        return {}
    optima, stems = read_solu(Path(path)), list(dict.fromkeys(map(stem, names)))
    found, missing = {name: optima[name] for name in stems if name in optima}, [n for n in stems if n not in optima]
    if unused or not found:
        cause = "it is for --primal-gap, which is not given" if unused else "it has an optimum for none of the sources"
        logger.warning(f"--solu {path} is not used: {cause}")
        return {}
    if missing:
        logger.warning(f"{path} has no optimum for {', '.join(missing[:3])}; it has to be computed")
    return found


def cache_folder() -> Path:
    """Where computed optima are kept."""
    default = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"), "expertgen")
    return Path(os.environ.get("EXPERTGEN_CACHE") or default, "optima")


def _solved(instance: Instance, time_limit: float | None) -> float:
    with instance.opened() as model:
        factor, began = scale_costs(model), time.monotonic()
        model.setParam("limits/time", min(time_limit or 1e20, 1e20))
        notice = f"{instance.name}: computing the optimum; --solu can supply it"
        slow = on_change(lambda: time.monotonic() - began > _QUIET_SECONDS, lambda: logger.info(notice))
        with slow, on_change(model.getNTotalNodes, report):
            Coroutine(model, Channel(), []).start()
        status = model.getStatus()
        require(
            status != "timelimit",
            f"{instance.name}: --time-limit ran out before the optimum was known; give it with --solu",
        )
        require(
            status == "optimal",
            f"{instance.name}: a primal gap and the protocol paper need an optimum, but the model is {status}",
        )
        return model.getObjVal() / factor


def optimum(instance: Instance, time_limit: float | None = None) -> float:
    """The instance's optimal value in its own sense: from the cache, or from SCIP with its defaults."""
    path = cache_folder() / instance.hash
    if os.path.isfile(path):
        try:
            return convert(read_text(path).strip(), float, f"{path}: the cached optimum")
        except InputError as error:
            logger.warning(f"{error}; computing it again")
    value = _solved(instance, time_limit)
    try:
        write_atomically(path, repr(value))
    except ExpertgenError:
        logger.warning(f"optima are not cached: {path.parent} cannot be written; EXPERTGEN_CACHE names another folder")
    return value
