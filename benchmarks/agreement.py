"""Solves seeded random models with and without a policy attached, and fails if the policy loses an optimum.

    python benchmarks/agreement.py [--models 2000] [--policy quick]

Where numbers are rounded, SCIP alone may miss a solution that its own check accepts. That counts as `better`.
"""

import argparse
import math
import sys
from collections import Counter, defaultdict
from pathlib import Path

from nodes import RESULTS, save

import expertgen

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))
from random_models import KINDS, solved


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
        theirs, ours = solved(seed), solved(seed, lambda model: expertgen.attach(model, policy))
        same = math.isclose(theirs, ours, rel_tol=1e-6, abs_tol=1e-6)
        closed = sum(getattr(move, "bound", -math.inf) > -math.inf for move in moves)
        kind = KINDS[seed % len(KINDS)].__name__
        counts[kind].update(models=1, branch=int(bool(moves)), closed_subtrees=closed)
        counts[kind]["same" if same else "better" if ours < theirs else "worse"] += 1
        if not same:
            print(seed, kind, theirs, ours, flush=True)
    print(*counts.items(), sep="\n")
    save(RESULTS / "agreement.json", {"policy": arguments.policy, "kinds": counts})
    raise SystemExit(any(count["worse"] for count in counts.values()))


if __name__ == "__main__":
    main()
