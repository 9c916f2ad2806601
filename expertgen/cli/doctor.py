"""What is installed, and whether the kernel agrees with HiGHS on this machine."""

import importlib.metadata
import importlib.util
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from expertgen.base.errors import InputError
from expertgen.data.format import software_versions
from expertgen.data.shard import Shard
from expertgen.ecole.environment import Branching
from expertgen.ecole.observation import Khalil2016, NodeBipartite, Pseudocosts
from expertgen.ecole.scip import Model
from expertgen.engines.ecole import real_ecole
from expertgen.engines.environment import Environment
from expertgen.engines.search import Settings
from expertgen.evaluate.warming import warm_up
from expertgen.features.complete import node_features
from expertgen.features.tableau import tableau_graph
from expertgen.improve import learner
from expertgen.jobs.episode import Sampling, run_episode
from expertgen.policies import load_policy
from expertgen.problems.fixed import InMemory
from expertgen.problems.formats import plain
from expertgen.problems.sources import load_instance
from expertgen.strong.oracle import Oracle, children_of

_BARE = {"presolving/maxrounds": 0, "separating/maxroundsroot": 0}
_REHEARSALS = {
    "scip": ("quick", "pretrained:general", "fitted:general"),
    "textbook": ("pa-la-sb", "def-rb", "improved:knapsack-small"),
}
_PROBLEMS = (
    ("textbook", "portfolio:assets=8,scenarios=30,violations=5"),
    ("scip", "knapsack-medium:rows=20,cols=40,density=0.3"),
    ("textbook", "cauctions:items=60,bids=300"),  # large enough for the dense kernel
)


def _kernel_check() -> dict[str, Any]:
    kernel, wrong = Oracle("kernel"), 0
    for engine, source in _PROBLEMS:
        bare = _BARE if engine == "scip" else {}
        with Environment(engine, node_limit=21, scip_params=bare) as environment:
            node = environment.reset(source)[0]
            while node is not None:
                expected, first = Oracle("solver").gains(node), int(node.candidates[0])
                tolerance = 1e-6 * max(1.0, abs(node.lp_value))
                wrong += int((~np.isclose(kernel.gains(node), expected, 0, tolerance)).sum())
                wrong += int((~np.isclose(children_of(node, first).gains, expected[0], 0, tolerance)).sum())
                node = environment.step(first)[0]
    ok = wrong == 0 and kernel.fallbacks < kernel.children and kernel.products > 0
    return {"ok": ok, "children": kernel.children, "wrong": wrong, "fallbacks": kernel.fallbacks}


def _compile_everything() -> None:
    """Run each compiled function once, so that no later command has to compile."""
    for engine, policies in _REHEARSALS.items():
        for name in policies:
            policy = load_policy(name)
            warm_up(policy, Settings(engine))
            warm_up(policy, Settings(engine), labels=True)
    learner.rehearse()
    instance = load_instance(_PROBLEMS[0][1])
    plain.read_mps(instance.text)
    plain.read_lp(b"min\n x\nst\n c: x >= 1\nend\n")
    with tempfile.TemporaryDirectory(prefix="expertgen-") as folder:
        sampling = Sampling(load_policy("eff-sb"), load_policy("pscost"), 1.0, "expert", 2, 0, Settings("textbook"))
        episode, content = run_episode(sampling, 0, InMemory(instance), 2, 0)
        episode.store(Path(folder), content)
        for sample in Shard(Path(folder, episode.file), 0):
            node_features(sample.state, (0.0, 0.0))
            tableau_graph(sample.state)
    observations = NodeBipartite(), Khalil2016(), Pseudocosts()
    Branching(observations, scip_params=_BARE).reset(Model.from_pyscipopt(instance.model()))
    if importlib.util.find_spec("torch"):
        from expertgen.learn.messages import rehearse

        rehearse()


def doctor() -> dict[str, Any]:
    _compile_everything()
    installed = {
        package.name.lower().replace("-", "_"): package.version for package in importlib.metadata.distributions()
    }
    optional = {name: installed.get(name) for name in ("torch", "distributed", "torch_geometric")}
    engines = {"scip": "available", "textbook": "available", "kernel": "available", "ecole": "available"}
    try:
        optional["ecole"] = str(real_ecole().__version__)
    except InputError as error:
        engines["ecole"] = f"not available: {error}"
    return {"versions": software_versions() | optional, "engines": engines, "kernel": _kernel_check()}
