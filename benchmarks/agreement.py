"""Solves seeded random models with and without a policy attached, and fails if the policy loses an optimum.
The linear ones are also solved on the kernel engine.

    python benchmarks/agreement.py [--models 2000] [--policy quick]

Two results that differ count as:
    better    Numbers are rounded, and SCIP alone misses a solution that its own check accepts.
    dropped   SCIP misses one with the policy, although no bound that the policy gave excludes it.
    stricter  SCIP alone gains from its tolerance on a big M. With a thousandth of that, it has the policy's optimum.
    worse     Anything else.
"""

import argparse
import math
import sys
from collections import Counter, defaultdict
from pathlib import Path

import numpy as np
from nodes import RESULTS, save
from pyscipopt import Model

import expertgen
from expertgen.engines.search import Settings
from expertgen.evaluate.play import run_policy
from expertgen.tree.node import INTEGER, Informed, Move

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))
from random_models import KINDS, built, rounded, solved
from scaled_models import has_closed, held_back

LINEAR = KINDS[:4]


def excludes(move: Move, model: Model) -> bool:
    """Whether this move told SCIP a bound that the model's solution contradicts."""
    if not isinstance(move, Informed):
        return False
    node, values = move.node, {variable.name: model.getVal(variable) for variable in model.getVars()}
    x = np.array([values.get(name, np.nan) for name in node.lp.names])
    if np.any((node.lp.types <= INTEGER) & ((x < node.lower - 0.5) | (x > node.upper + 0.5))):
        return False
    sides = (x > node.solution)[node.candidates].astype(int)
    bound = np.fmax.reduce(
        node.lp_value + move.safe_bounds[np.arange(len(sides)), sides], initial=max(move.bound[1], move.tree_bound[1])
    )
    return (node.lp.in_file_sense(bound) - model.getObjVal()) / node.lp.file_scale > 1e-4 * abs(node.lp_value)


def verdict(seed: int, theirs: float, ours: float, moves: list[Move]) -> str:
    if math.isclose(theirs, ours, rel_tol=1e-6, abs_tol=1e-6):
        return "same"
    if ours < theirs:
        return "better"
    strict = solved(seed, lambda model: model.setParam("numerics/feastol", 1e-9))
    if math.isclose(strict, ours, rel_tol=1e-6, abs_tol=1e-6):
        return "stricter"
    plain: list[Model] = []
    solved(seed, plain.append)
    return "worse" if any(excludes(move, plain[0]) for move in moves) else "dropped"


def on_kernel(seed: int, theirs: float) -> str:
    """How the kernel engine's optimum compares. With rounded numbers, SCIP's own depends on its path too."""
    model, parameters = built(seed)
    model.resetParams()
    settings = Settings("kernel", scip_params=parameters, protocol="stock")
    found = run_policy(expertgen.load_instance(model), expertgen.load_policy("pscost"), settings, 0).result.objective
    ours = math.inf if found is None else found * (-1 if model.getObjectiveSense() == "maximize" else 1)
    result = verdict(seed, theirs, ours, [])
    return "worse" if result == "dropped" and KINDS[seed % len(KINDS)] is not rounded else result


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--models", type=int, default=2000)
    parser.add_argument("--policy", default="quick")
    arguments, counts = parser.parse_args(), defaultdict(Counter)
    policy, moves = expertgen.load_policy(arguments.policy), []
    unwatched = policy.move
    policy.move = lambda node: moves.append(unwatched(node)) or moves[-1]
    for seed in range(arguments.models):
        moves.clear()
        with held_back(seed // (2 * len(KINDS))):
            theirs, ours = solved(seed), solved(seed, lambda model: expertgen.attach(model, policy))
        if KINDS[seed % len(KINDS)] in LINEAR:
            counts[f"{KINDS[seed % len(KINDS)].__name__} on the kernel engine"][on_kernel(seed, theirs)] += 1
        result = verdict(seed, theirs, ours, moves)
        closed = sum(map(has_closed, moves))
        kind = KINDS[seed % len(KINDS)].__name__
        counts[kind].update(models=1, branch=int(bool(moves)), closed_subtrees=closed)
        counts[kind][result] += 1
        if result != "same":
            print(seed, kind, result, theirs, ours, flush=True)
    print(*counts.items(), sep="\n")
    save(RESULTS / "agreement.json", {"policy": arguments.policy, "kinds": counts})
    raise SystemExit(any(count["worse"] for count in counts.values()))


if __name__ == "__main__":
    main()
