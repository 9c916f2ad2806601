"""Ecole's interface over our own SCIP engine: `import expertgen.ecole as ecole`.

docs/ecole.md lists what differs and what is missing.
"""

from expertgen.base.version import __version__
from expertgen.ecole import data, environment, information, instance, observation, reward, scip
from expertgen.ecole.core import Default, MarkovError, RandomGenerator, seed, spawn_random_generator

__all__ = [
    "Default",
    "MarkovError",
    "RandomGenerator",
    "__version__",
    "data",
    "environment",
    "information",
    "instance",
    "observation",
    "reward",
    "scip",
    "seed",
    "spawn_random_generator",
]
