"""The scorer's decision within the search."""

import numpy as np

from expertgen.base.jit import inner, int64, no_alloc
from expertgen.bnb import costs
from expertgen.bnb.pseudocosts import rate_of
from expertgen.bnb.relaxation import Factors
from expertgen.bnb.rule import Rule
from expertgen.bnb.state import Tree, tableau_of
from expertgen.lp import dense, tableau
from expertgen.lp.matrix import ScaledLP
from expertgen.scorer import correction
from expertgen.scorer.ahead import look_ahead
from expertgen.scorer.correction import SHARPNESS, Opinion
from expertgen.scorer.inputs import Scene, fraction_of
from expertgen.scorer.rows import write_row
from expertgen.strong.formula import seen_bound
from expertgen.tree.cutoff import pruning_margin
from expertgen.tree.node import EPSILON


@inner
def _opinion(matrix: ScaledLP, rule: Rule, tree: Tree) -> Opinion:
    """That of a strong rule which has just chosen, or else of the pseudocosts."""
    state, count = tree.state[0], tree.state[0].candidates
    priors = correction.priors_of(tree.scores[:count]) if rule.is_strong else tree.scores[:count] * (SHARPNESS / 2.0)
    gains, rates = np.empty((count, 2)), np.empty((count, 2))
    for k, j in enumerate(tree.candidates[:count]):
        fraction = fraction_of(matrix, tree.frames.value[state.node], j)
        for side in range(2):
            rates[k, side] = rate_of(tree.pseudocosts, j, side)
            gain = tree.gains[k, side] if rule.is_strong else max(rates[k, side] * abs(side - fraction), EPSILON)
            gains[k, side] = gain / matrix.cost_unit
    return Opinion(priors, gains, rates, rule.is_strong or tree.frames.nodes[state.node].depth > 0)


@no_alloc
def _write_dense_rows(
    matrix: ScaledLP, tree: Tree, scene: Scene, listed: np.ndarray, scale: float, inputs: np.ndarray
) -> None:
    own, entries = tableau_of(tree.tableaus, tree.state[0].node), tree.stack.scratch[1]
    for place, k in enumerate(listed):
        j = scene.candidates[k]
        width = dense.node_row(own, tree.stack, j, entries)
        write_row(matrix, scene, j, scale, own.ids[tableau.NONBASICS, :width], entries, inputs[place])


@inner
def choose(matrix: ScaledLP, rule: Rule, tree: Tree, factors: Factors, watch: np.ndarray) -> int:
    """The variable."""
    state, frames, frame, scorer = tree.state[0], tree.frames, tree.state[0].node, rule.correction
    node, candidates = frames.nodes[frame], tree.candidates[: state.candidates]
    lower, upper = frames.bounds[frame, 0], frames.bounds[frame, 1]
    bound = seen_bound(rule.formula.own, node.objective, state.primal)
    gap = (bound - node.objective - pruning_margin(bound)) / matrix.cost_unit
    scene = Scene(
        lower,
        upper,
        frames.value[frame],
        frames.reduced[frame],
        frames.basis[frame],
        candidates,
        int64(node.depth),
        gap,
    )
    opinion = _opinion(matrix, rule, tree)
    listed = correction.shortlist(scorer, opinion, gap)
    inputs, scale = correction.plain_inputs(matrix, scene, opinion, listed)
    if scorer.reads_rows and node.has_tableau:
        _write_dense_rows(matrix, tree, scene, listed, scale, inputs)
    elif scorer.reads_rows:
        correction.write_rows(matrix, factors.start, factors.workspace, scene, listed, scale, inputs)
    if scorer.looks and len(listed) > 1:
        look_ahead(matrix, factors.start, scene, listed, opinion.gains, scale, scorer.looks, tree.answer, inputs, watch)
    state.set_up += 0 if rule.is_strong else costs.of_scorer(matrix, len(listed), scorer.reads_rows)
    work = int64(costs.work_of(tree.totals, state.set_up))
    return candidates[listed[correction.logits_of(scorer, candidates, listed, inputs, node.number, work)[1]]]
