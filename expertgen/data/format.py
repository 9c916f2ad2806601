"""The record types of the format. docs/format.md is the specification."""

import platform
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from expertgen.base.errors import require
from expertgen.base.version import __version__
from expertgen.features.columns import CANDIDATE

FORMAT_VERSION = 2
"""Version 2 lets a shard hold several trees. What has one tree is still written as version 1."""


class Field(NamedTuple):
    """A stored field. The writer and the reader both follow its declaration."""

    name: str
    source: str | None  # where a `Sample` has it; None for what the writer works out
    type: str
    shape: tuple[int, ...] = ()
    read_as: Any = None  # its type in memory, where that differs


SAMPLE_FIELDS = (
    Field("node", "state.number", "<i8"),
    Field("parent", "state.parent", "<i8"),
    Field("depth", "state.depth", "<i4"),
    Field("tree_size", "state.tree_size", "<i8"),
    Field("lp_count", "state.lp_count", "<i8"),
    Field("lp_value", "state.lp_value", "<f8"),
    Field("primal_bound", "state.primal_bound", "<f8"),
    Field("gap", "gap", "<f8"),
    Field("exponents", "label.exponents", "<f8", (2,)),
    Field("leaf_counts", None, "<i8", (6,)),
    Field("candidates", None, "<i4"),
    Field("choice", "choice", "<i4"),
    Field("action", "action", "<i4"),
    Field("row_set", None, "<i4"),
    Field("incumbent", None, "<i4"),
)
TABLE_FIELDS = {
    "variables": (
        Field("lower", "state.lower", "<f8"),
        Field("upper", "state.upper", "<f8"),
        Field("value", "state.solution", "<f8"),
        Field("age", "state.ages", "<i4"),
        Field("basis", "state.basis", "i1"),
    ),
    "rows": (
        Field("dual", "state.duals", "<f8"),
        Field("age", "state.ages", "<i4"),
        Field("basis", "state.basis", "i1"),
        Field("tight", "state.tight", "i1"),
    ),
    "candidates": (
        Field("variable", "state.candidates", "<i4", read_as=np.int64),
        Field("lp_gains", "label.lp_gains", "<f8", (2,)),
        Field("efficacious_gains", "efficacious_gains", "<f8", (2,)),
        Field("estimated", "label.estimated", "u1", (2,), bool),
        Field("score", "label.scores", "<f8"),
        Field("pseudocosts", "state.pseudocosts", "<f8", (2,)),
        Field("features", "candidate_features", "<f4", (len(CANDIDATE),)),
    ),
}
"""The tables with a line, and a compressed chunk, for each sample. A source in two of them has the variables first."""


def _dtype(fields: tuple[Field, ...]) -> np.dtype:
    return np.dtype([(field.name, field.type, field.shape) for field in fields])


SAMPLE, TABLES = _dtype(SAMPLE_FIELDS), {name: _dtype(fields) for name, fields in TABLE_FIELDS.items()}
LEAF = np.dtype([("tree_size", "<i8"), ("kind", "i1"), ("side", "i1"), ("group", "<i4")])


def version_for(trees: int) -> int:
    return 2 if trees > 1 else 1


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
