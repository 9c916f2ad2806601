"""The record types of format version 1. docs/format.md is the specification."""

import platform
from functools import cache
from importlib.metadata import version
from pathlib import Path

import numpy as np

from expertgen.base.errors import require
from expertgen.base.version import __version__

FORMAT_VERSION = 1

SAMPLE = np.dtype(
    [
        ("node", "<i8"),
        ("parent", "<i8"),
        ("depth", "<i4"),
        ("tree_size", "<i8"),
        ("lp_count", "<i8"),
        ("lp_value", "<f8"),
        ("primal_bound", "<f8"),
        ("gap", "<f8"),
        ("exponents", "<f8", (2,)),
        ("leaf_counts", "<i8", (6,)),
        ("candidates", "<i4"),
        ("choice", "<i4"),
        ("action", "<i4"),
        ("row_set", "<i4"),
        ("incumbent", "<i4"),
    ]
)
VARIABLE = np.dtype([("lower", "<f8"), ("upper", "<f8"), ("value", "<f8"), ("age", "<i4"), ("basis", "i1")])
ROW = np.dtype([("dual", "<f8"), ("age", "<i4"), ("basis", "i1"), ("tight", "i1")])
CANDIDATE = np.dtype(
    [
        ("variable", "<i4"),
        ("lp_gains", "<f8", (2,)),
        ("efficacious_gains", "<f8", (2,)),
        ("estimated", "u1", (2,)),
        ("score", "<f8"),
        ("pseudocosts", "<f8", (2,)),
        ("features", "<f4", (12,)),
    ]
)
LEAF = np.dtype([("tree_size", "<i8"), ("kind", "i1"), ("side", "i1"), ("group", "<i4")])

TABLES = {"variables": VARIABLE, "rows": ROW, "candidates": CANDIDATE}
"""The tables with a line, and a compressed chunk, for each sample."""


def require_readable(found: object, path: Path | str, newest: int = FORMAT_VERSION) -> None:
    """Refuse a format version that this release does not know."""
    require(isinstance(found, int) and found >= 1, f"{path}: damaged: it has no valid format version")
    require(
        isinstance(found, int) and found <= newest,
        f"{path}: format version {found} is newer than version {newest}, which this expertgen "
        f"{__version__} reads; upgrade expertgen",
    )


@cache
def software_versions() -> dict[str, str]:
    """The software that a result depends on."""
    from expertgen.scip import api as scip_api

    scip = ".".join(map(str, scip_api.version()))
    packages = {name: version(name) for name in ("pyscipopt", "highspy", "numpy", "numba", "h5py")}
    return {"expertgen": __version__, "python": platform.python_version(), "scip": scip, **packages}
