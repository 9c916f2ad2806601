"""One labelled branching decision."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from expertgen.experts.policy import Label, tied_best
from expertgen.features import bipartite
from expertgen.features.candidates import tree_features
from expertgen.features.tableau import TableauGraph, by_variable, tableau_graph
from expertgen.tree.node import Node, efficacious

if TYPE_CHECKING:
    from torch_geometric.data import Data


def float32_scores(scores: np.ndarray) -> np.ndarray:
    """Scores for code that reads float32 and finds ties by `==`. Past its range, ranks stand in for them."""
    scores = np.where(tied_best(scores), scores.max(), scores)
    return np.unique(scores, return_inverse=True)[1] + 1.0 if np.abs(scores).max() > 1e30 else scores


def _from(part: str, name: str, doc: str) -> Any:
    return property(lambda self: getattr(getattr(self, part), name), doc=doc)


@dataclass(frozen=True, eq=False, repr=False)
class Sample:
    """A node with `n` variables and `k` candidates, and what the expert said. Values are a minimisation's."""

    instance: str
    episode: int
    state: Node  # the whole node, which any expert can be asked about
    label: Label
    action: int  # the variable that was branched on; -1 where SCIP's own rule decided
    candidate_features: np.ndarray  # (k, 12) float32
    subtree_sizes: np.ndarray | None = None  # (2,): the nodes from its down and up child on, if the tree is complete

    node = _from("state", "number", "The node's number in its episode.")
    parent = _from("state", "parent", "The parent's number; -1 at the root.")
    restarts = _from("state", "restarts", "SCIP's restarts before it. Each begins a new tree, with other variables.")
    depth = _from("state", "depth", "0 at the root.")
    lower = _from("state", "lower", "(n,): the variables' bounds.")
    upper = _from("state", "upper", "(n,): the variables' bounds.")
    lp_value = _from("state", "lp_value", "The value of the node's LP.")
    gap = _from("state", "gap", "Primal bound minus LP value; inf without a bound.")
    candidates = _from("state", "candidates", "(k,): indices into the variables, ascending.")
    lp_gains = _from("label", "lp_gains", "(k, 2): down and up; inf for an infeasible child.")
    estimated = _from("label", "estimated", "(k, 2) bool: the gains that are estimates.")
    scores = _from("label", "scores", "(k,): the expert's scores.")
    choice = _from("label", "choice", "The expert's pick, as a position in `candidates`.")

    @property
    def exponents(self) -> np.ndarray:
        """(2,): the expert's `a0` and `a1`."""
        return np.array(self.label.exponents)

    @property
    def score_bound(self) -> float:
        """The primal bound that the scores used: the expert's own, or else the engine's."""
        return self.state.primal_bound if self.label.bound is None else self.label.bound

    @property
    def variable_names(self) -> tuple[str, ...]:
        return self.state.lp.names

    @property
    def efficacious_gains(self) -> np.ndarray:
        """(k, 2): the LP gains, at least 1e-6 and at most the gap to `score_bound`."""
        return efficacious(self.label.lp_gains, self.score_bound - self.state.lp_value)

    @property
    def tree_features(self) -> np.ndarray:
        return tree_features(self.state, self.label.exponents)

    @cached_property
    def variable_features(self) -> np.ndarray:
        """(n, 19) float32."""
        return bipartite.variable_features(self.state)

    @cached_property
    def row_features(self) -> np.ndarray:
        """(constraints, 5) float32."""
        return bipartite.row_features(self.state)

    @cached_property
    def edge_indices(self) -> np.ndarray:
        """(2, edges) int64: constraint, variable."""
        return self.state.lp.derived(bipartite.graph_of).edge_indices.copy()

    @cached_property
    def edge_values(self) -> np.ndarray:
        """(edges,) float32."""
        return self.state.lp.derived(bipartite.graph_of).edge_values.astype(np.float32)

    @cached_property
    def tableau(self) -> TableauGraph:
        return by_variable(tableau_graph(self.state))

    def to_pyg(self, tableau: bool = False) -> "Data":
        """The sample as PyTorch Geometric data, with learn2branch-ecole's attribute names, and perhaps its tableau."""
        from expertgen.base.errors import require_torch

        require_torch("to_pyg")
        from expertgen.data.pyg import bipartite_data, tableau_arrays

        named_alike = "variable_features", "candidates", "candidate_features", "lp_gains", "efficacious_gains"
        arrays = {
            **{name: getattr(self, name) for name in named_alike},
            "constraint_features": self.row_features,
            "edge_index": self.edge_indices,
            "edge_attr": self.edge_values[:, None],
            "candidate_scores": float32_scores(self.scores).astype(np.float32),
            "tree_features": self.tree_features[None],
        }
        return bipartite_data(arrays | (tableau_arrays(self.tableau) if tableau else {}), self.choice)

    def __repr__(self) -> str:
        return (
            f"<Sample of {self.instance}: episode {self.episode}, node {self.node}, {len(self.candidates)} candidates>"
        )
