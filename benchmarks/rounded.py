"""Solves models with rounded numbers with and without a fast policy, and explains each difference.

    python benchmarks/rounded.py [--models 1000] [--policy P] [--unaided]

SCIP itself forgives a shortfall on one path through its tree and not on another. So each difference is set
beside the enumeration's optimum, and each child that the policy closed is solved again by SciPy, with rows and bounds
relaxed by SCIP's tolerance. The run fails if one of those is open, or if a bound from the policy excludes a better
solution of SCIP's. A policy that closes nothing, such as pscost, is the control.
"""

import argparse
import sys
from collections import Counter
from pathlib import Path

import numpy as np
from agreement import excludes
from nodes import RESULTS, save

import expertgen

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))
from rounded_models import Rounded, relaxed_value
from support import UNAIDED


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--models", type=int, default=1000)
    parser.add_argument("--policy", default="quick")
    parser.add_argument("--unaided", action="store_true", help="without presolve, cuts and heuristics")
    arguments, counts = parser.parse_args(), Counter[str]()
    policy = expertgen.load_policy(arguments.policy)
    unchecked, moves = policy.move, []

    def move(node):
        told = unchecked(node)
        moves.append(told)
        for k, side in np.argwhere(node.lp_value + getattr(told, "safe_bounds", np.nan) >= node.primal_bound):
            counts["closed children"] += 1
            counts["wrongly closed"] += int(relaxed_value(node, node.candidates[k], side) < node.primal_bound - 1e-6)
        return told

    policy.move = move
    for seed in range(arguments.models):
        case = Rounded(seed)
        moves.clear()
        plain, ours = case.model(), case.model()
        attachment = expertgen.attach(ours, policy)
        for model in (plain, ours):
            model.setParams(UNAIDED if arguments.unaided else {})
            model.optimize()
        theirs, found = plain.getPrimalbound(), ours.getPrimalbound()
        counts["models that branch"] += attachment.decisions > 0
        if plain.getStatus() == ours.getStatus() and np.isclose(found, theirs, rtol=1e-4):
            counts["same"] += 1
            continue
        is_best = [bool(np.isclose(value, case.optimum(), rtol=1e-4)) for value in (found, theirs)]
        verdict = "ours is the enumeration's" if is_best[0] else "SCIP's is" if is_best[1] else "neither is"
        counts[verdict] += 1
        counts["excluded by the policy"] += theirs < found and any(excludes(told, plain) for told in moves)
        print(seed, case.kind, case.digits, f"shortfall {case.shortfall:.1g}:", found, theirs, case.optimum())
    print(dict(counts))
    name = f"rounded{'-unaided' * arguments.unaided}{'-control' * (not policy.needs.informs)}.json"
    save(RESULTS / name, {"policy": arguments.policy, "models": arguments.models, **counts})
    raise SystemExit(counts["wrongly closed"] + counts["excluded by the policy"] > 0)


if __name__ == "__main__":
    main()
