"""The instances that the benchmarks run on, and a walk that reaches their nodes at all depths."""

import json
import platform
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from pyscipopt import SCIP_PARAMSETTING

from expertgen.data.format import software_versions
from expertgen.engines.scip import ScipSearch
from expertgen.engines.search import Settings
from expertgen.policies import load_policy
from expertgen.problems.families import FAMILIES
from expertgen.problems.instance import stem
from expertgen.problems.sources import load_instance
from expertgen.tree.node import Node

SHARED = Path(__file__).resolve().parents[2] / "shared"
STANDARD = ("setcover", "cauctions", "indset", "facilities")
RESULTS = Path(__file__).resolve().parent / "results"

# SCIP's presolve and cuts solve several of the paper's families at the root; the paper has neither.
_AS_IN_THE_PAPER = {"presolving/maxrounds": 0, "separating/maxroundsroot": 0}


def sources(*folders: str) -> list[str]:
    """Every family, and the files of these folders of `shared/instances` where that is present."""
    files = [file for folder in folders for file in sorted((SHARED / "instances" / folder).glob("*.mps.gz"))]
    return [*FAMILIES, *map(str, files)]


def walk(source: str, index: int = 0, time_limit: float | None = None) -> Iterator[tuple[ScipSearch, Node]]:
    """Every decision of one SCIP episode under `pscost`."""
    slow_root = stem(source).startswith("dano3")  # Its root's cuts and heuristics take many minutes.
    if source in FAMILIES:
        parameters = {} if source in STANDARD else _AS_IN_THE_PAPER
    else:
        parameters = {"separating/maxroundsroot": 0 if slow_root else 5}
    search = ScipSearch(load_instance(source, index), Settings(scip_params=parameters, time_limit=time_limit), index)
    if source not in FAMILIES:
        search.model.setHeuristics(SCIP_PARAMSETTING.OFF if slow_root else SCIP_PARAMSETTING.FAST)
    policy = load_policy("pscost")
    try:
        node = search.start(count_leaves=False)
        while node is not None:
            yield search, node
            node = search.branch(policy(node))
    finally:
        search.close()


def differing(first: np.ndarray, second: np.ndarray) -> int:
    """How many of these child LP values differ by more than 1e-6 of their size."""
    return int((~np.isclose(first, second, rtol=1e-6, atol=1e-6)).sum())


def save(path: Path, results: dict[str, Any]) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(json.dumps({"hardware": _hardware(), "versions": software_versions(), **results}, indent=1) + "\n")


def _hardware() -> str:
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    names = [line.partition(":")[2].strip() for line in lines if line.startswith("model name")]
    return f"{names[0] if names else platform.processor()}, Python {platform.python_version()}"
