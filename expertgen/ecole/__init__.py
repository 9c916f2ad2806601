"""Ecole's interface over our own SCIP engine: `import expertgen.ecole as ecole`, or `install()`.

docs/ecole.md lists what differs.
"""

import os
import sys
from pathlib import Path

from expertgen.base.errors import require
from expertgen.base.version import __version__
from expertgen.ecole import (
    core,
    data,
    dynamics,
    environment,
    information,
    instance,
    observation,
    reward,
    scip,
    typing,
    version,
)
from expertgen.ecole.core import (
    Default,
    MarkovError,
    RandomEngine,
    RandomGenerator,
    seed,
    spawn_random_engine,
    spawn_random_generator,
)

__all__ = [
    "Default",
    "MarkovError",
    "RandomEngine",
    "RandomGenerator",
    "__version__",
    "core",
    "data",
    "dynamics",
    "environment",
    "information",
    "install",
    "instance",
    "observation",
    "reward",
    "scip",
    "seed",
    "spawn_random_engine",
    "spawn_random_generator",
    "typing",
    "version",
]

_IN_CORE = (data, dynamics, information, instance, observation, reward, scip, version)


def _register(package: str) -> None:
    """Make every one of Ecole's module paths importable under this name."""
    modules = {module.__name__.rpartition(".")[2]: module for module in _IN_CORE} | {"scip.callback": scip.callback}
    paths = modules | {f"core.{name}": module for name, module in modules.items()}
    paths |= {"core": core, "environment": environment, "typing": typing}
    sys.modules.update(
        {package: sys.modules[__name__], **{f"{package}.{path}": module for path, module in paths.items()}}
    )
    vars(core).update({name: module for name, module in modules.items() if "." not in name})


def install(as_version: str | None = None) -> None:
    """From now on `import ecole` gives this package, also in the Python processes that this one starts.

    Its `__version__` becomes Ecole's, or `as_version`. Below 0.8.0, `NodeBipartite` has raw edges.
    """
    global __version__
    ours = sys.modules[__name__]
    require(sys.modules.get("ecole", ours) is ours, "real Ecole is already imported; call install() before that")
    if as_version is not None:
        version.parse_version(as_version)
        os.environ[version.VARIABLE] = as_version
    number = version.get_ecole_lib_version()
    __version__ = f"{number.major}.{number.minor}.{number.patch}"
    _register("ecole")
    shim, inherited = str(Path(__file__).with_name("shim")), os.environ.get("PYTHONPATH", "")
    if shim not in sys.path:  # `multiprocessing` hands on this path, and other processes get the variable.
        sys.path.insert(0, shim)
    if shim not in inherited.split(os.pathsep):
        os.environ["PYTHONPATH"] = os.pathsep.join(filter(None, (shim, inherited)))


_register(__name__)
