"""The instances that the benchmarks run on, and a walk that reaches their nodes at all depths."""

import platform
from collections.abc import Iterator
from pathlib import Path

from expertgen.engines.scip import ScipSearch
from expertgen.engines.search import Settings
from expertgen.experts.rules import load_policy
from expertgen.node import Node
from expertgen.problems.families import FAMILIES
from expertgen.problems.sources import load_instance

SHARED = Path(__file__).resolve().parents[2] / "shared"
RESULTS = Path(__file__).resolve().parent / "results"

# SCIP's presolve and cuts solve several of the paper's families at the root; the paper has neither.
_AS_IN_THE_PAPER = {"presolving/maxrounds": 0, "separating/maxroundsroot": 0}
_AS_PREPARED = {"separating/maxroundsroot": 5}


def sources(*folders: str) -> list[str]:
    """Every family, and the files of these folders of `shared/instances` where that is present."""
    files = [file for folder in folders for file in sorted((SHARED / "instances" / folder).glob("*.mps.gz"))]
    return [*FAMILIES, *map(str, files)]


def walk(source: str, index: int = 0, seconds: float | None = None) -> Iterator[tuple[ScipSearch, Node]]:
    """Every decision of one SCIP episode under `pscost`."""
    parameters = {} if source in ("setcover", "cauctions") else _AS_IN_THE_PAPER
    settings = Settings(scip_params=parameters if source in FAMILIES else _AS_PREPARED, time_limit=seconds)
    search, policy = (
        ScipSearch(load_instance(source, index), settings, index, False, True),
        load_policy("pscost"),
    )
    if source not in FAMILIES:
        search.model.setHeuristics(2)  # fast: on the largest files the others take minutes
    try:
        node = search.start()
        while node is not None:
            yield search, node
            node = search.branch(policy(node))
    finally:
        search.close()


def hardware() -> str:
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    names = [line.partition(":")[2].strip() for line in lines if line.startswith("model name")]
    return f"{names[0] if names else platform.processor()}, Python {platform.python_version()}"
