"""The sizes of the subtrees below a branching, in our own search with `eff-sb` and a fixed bound.

It fixes variables by their reduced costs, and has nothing else of a solver's. In return it can follow every candidate
of a node.
"""

from dataclasses import replace

import numpy as np

from expertgen.bnb.rule import CALLER, PSEUDOCOST
from expertgen.bnb.search import Method, TreeSearch
from expertgen.bnb.state import ASKING, FINISHED
from expertgen.experts.score import Score, StrongBranching
from expertgen.tree.branchings import subtree_sizes
from expertgen.tree.node import Node

_METHOD = Method(is_depth_first=True, propagates=False, lowers_cutoff=False, logs=True)
_PRODUCT = StrongBranching("eff-sb", Score("efficacious", 0.5, 0.5))
_RULE = PSEUDOCOST._replace(is_strong=True)


def rollout_sizes(node: Node, positions: np.ndarray, budget: int, fixes: bool = True) -> np.ndarray | None:
    """(s, 2): the branchings from each child of these candidates on; None if that is more than `budget` in all."""
    sizes, root = np.zeros((len(positions), 2), np.int64), replace(node, optimum=None)
    for k, variable in enumerate(node.candidates[positions].tolist()):
        search, most = TreeSearch(root, replace(_METHOD, fixes=fixes)), 1 + budget - int(sizes.sum())
        if search.advance(CALLER) == FINISHED:
            continue
        search.branch(variable)
        while (event := search.advance(_RULE, most)) == ASKING:
            search.branch(_PRODUCT.choice(search.node(root)))
        if event != FINISHED:
            return None
        sizes[k] = subtree_sizes(search.branchings_made())[0] // 2
    return sizes
