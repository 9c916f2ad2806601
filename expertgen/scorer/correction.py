"""One decision of the scorer. The search and a policy in Python both make it with these functions.

A policy gives each candidate a *prior*, which is a logit, and its two gains. The scorer lists the best few, and adds
its perceptron's output and a bias for the variable to their priors. It sees a candidate's inputs and their means.
"""

from typing import NamedTuple

import numpy as np

from expertgen.base.jit import compiled, inner, int64, no_alloc
from expertgen.base.layers import ROWS, zeros
from expertgen.base.pointers import by_pointer, keep, pointer_to
from expertgen.base.vectors import padded
from expertgen.lp import simplex
from expertgen.lp.basis import FactoredBasis
from expertgen.lp.claims import Answer
from expertgen.lp.matrix import ScaledLP
from expertgen.lp.workspace import Workspace, new_workspace, restart
from expertgen.scorer.ahead import look_ahead
from expertgen.scorer.inputs import INPUT, Scene, scale_of, write_candidates, write_gains
from expertgen.scorer.perceptron import Perceptron, forward
from expertgen.scorer.rows import write_row

SHARPNESS = 6.0
"""A rule's prior is this times the logarithm of its score."""

LOWEST_LEAD = -10.0  # No listed candidate starts further behind, so that any of them can win.
_STEP = 1e-3  # Logits are rounded to this, so that rounding errors do not decide between equal candidates.
_INPUTS = len(INPUT)

DECISION = np.dtype([("node", "i8"), ("work", "i8"), ("listed", "i8"), ("action", "i8")], align=True)
"""`work` is the search's before the decision, and `action` is a place in the list."""


@by_pointer
class Record(NamedTuple):
    """The decisions of an episode of training, for as long as there is space. While there is, they are random."""

    count: np.ndarray  # type: ignore[assignment]  # (1,)
    decisions: np.ndarray  # of `DECISION`
    inputs: np.ndarray  # (decisions, most listed, inputs) float32
    variables: np.ndarray  # (decisions, most listed) int64
    noise: np.ndarray  # (decisions, most listed): Gumbel's, so that the best is a draw from the softmax


def new_record(decisions: int, listed: int, random: np.random.RandomState | None = None) -> Record:
    shape = decisions, listed
    noise = np.zeros(shape) if random is None else random.gumbel(size=shape)
    inputs = np.zeros((*shape, _INPUTS), np.float32)
    return Record(np.zeros(1, np.int64), np.zeros(decisions, DECISION), inputs, np.zeros(shape, np.int64), noise)


@by_pointer
class Correction(NamedTuple):
    """A scorer, for the variables of one LP."""

    listed: int  # the most candidates that it ranks; 0 where there is no scorer
    looks: int  # It looks into the children of so many.
    reads_rows: bool
    is_exact: bool  # whether the gains are
    standard: np.ndarray  # (2, inputs) float32: each input's mean, and one over its spread
    net: Perceptron
    bias: np.ndarray  # (n,) float32
    record: Record


_NONE = np.zeros((0, 0), np.float32)
NO_CORRECTION = Correction(
    0,
    0,
    False,
    False,
    _NONE,
    Perceptron(_NONE, _NONE, _NONE.ravel(), _NONE.ravel()),
    _NONE.ravel(),
    new_record(0, 0),
)


class Opinion(NamedTuple):
    """A policy's, on the `k` candidates of a node."""

    priors: np.ndarray  # (k,)
    gains: np.ndarray  # (k, 2), scaled
    rates: np.ndarray  # (k, 2): the engine's pseudocosts, in the LP's units
    has_gains: bool  # False where the gains are guesses that no solve stands behind


@compiled
def priors_of(scores: np.ndarray) -> np.ndarray:
    """For a rule's scores, which are negative where the candidate cannot win."""
    priors = np.empty(len(scores))
    for k, score in enumerate(scores):
        priors[k] = SHARPNESS * np.log(min(max(score, 1e-300), 1e300)) if score >= 0.0 else -np.inf
    return priors


@inner
def shortlist(correction: Correction, opinion: Opinion, gap: float) -> np.ndarray:
    """Positions, best first. It is the best alone if that is known to close both children."""
    priors, listed, count = opinion.priors, np.empty(correction.listed + 1, np.int64), 0
    for k in range(len(priors)):
        place = count
        while place > 0 and priors[k] > priors[listed[place - 1]] + 1e-6:
            listed[place], place = listed[place - 1], place - 1
        listed[place], count = k, min(count + 1, correction.listed)
    while count > 1 and priors[listed[count - 1]] == -np.inf:
        count -= 1
    closes = correction.is_exact and min(opinion.gains[listed[0], 0], opinion.gains[listed[0], 1]) >= gap
    return listed[: 1 if closes else count]


@inner
def plain_inputs(matrix: ScaledLP, scene: Scene, opinion: Opinion, listed: np.ndarray) -> tuple[np.ndarray, float]:
    """Those that take no solve, and the scale of the gains."""
    inputs, is_cold = zeros(len(listed), _INPUTS), not opinion.has_gains and 0.0 < scene.gap < np.inf
    scale = scene.gap if is_cold else scale_of(scene.gap, opinion.gains, listed)
    write_candidates(matrix, scene, listed, opinion.rates, scale, inputs)
    for place, k in enumerate(listed):
        write_gains(opinion.gains[k], scene.gap, scale, inputs[place])
        inputs[place, INPUT.lead] = max(opinion.priors[k] - opinion.priors[listed[0]], LOWEST_LEAD) if place else 0.0
    return inputs, scale


@no_alloc
def write_rows(
    matrix: ScaledLP,
    start: FactoredBasis,
    workspace: Workspace,
    scene: Scene,
    listed: np.ndarray,
    scale: float,
    inputs: np.ndarray,
) -> None:
    restart(workspace, scale > 0.0)
    for place, k in enumerate(listed):
        j, row = scene.candidates[k], workspace.row
        length = simplex.node_row(matrix, start, workspace, j) if start.position[j] >= 0 else 0
        write_row(matrix, scene, j, scale, row.variables[:length], row.entries[:length], inputs[place])


@no_alloc
def write_standardised(standard: np.ndarray, inputs: np.ndarray, x: np.ndarray) -> None:
    """The perceptron's inputs, into rows of zeros."""
    share = np.float32(1.0 / len(inputs))
    for place in range(len(inputs)):
        for t in range(_INPUTS):
            x[place, t] = (inputs[place, t] - standard[0, t]) * standard[1, t]
        for t in range(_INPUTS):
            x[0, _INPUTS + t] += share * x[place, t]
    for place in range(1, len(inputs)):
        for t in range(_INPUTS, 2 * _INPUTS):
            x[place, t] = x[0, t]


@inner
def logits_of(
    correction: Correction, candidates: np.ndarray, listed: np.ndarray, inputs: np.ndarray, node: int, work: int
) -> tuple[np.ndarray, int]:
    """Of the listed candidates, and the place of the best. The lowest variable wins a tie."""
    x, record = zeros(padded(len(listed), ROWS), 2 * _INPUTS), correction.record
    write_standardised(correction.standard, inputs, x)
    outputs, logits, best, at = forward(correction.net, x)[0], np.empty(len(listed)), 0, record.count[0]
    is_recorded = at < len(record.decisions)
    for place, k in enumerate(listed):
        logit = inputs[place, INPUT.lead] + outputs[place] + correction.bias[candidates[k]]
        logits[place] = _STEP * np.rint((logit + (record.noise[at, place] if is_recorded else 0.0)) / _STEP)
        if logits[place] > logits[best] or (logits[place] == logits[best] and k < listed[best]):
            best = place
    if is_recorded:
        decision, record.count[0] = record.decisions[at], at + 1
        decision.node, decision.work, decision.listed, decision.action = node, work, len(listed), best
        for place, k in enumerate(listed):
            record.variables[at, place] = candidates[k]
            for t in range(_INPUTS):
                record.inputs[at, place, t] = inputs[place, t]
    return logits, best


@compiled
def corrected(
    matrix: ScaledLP,
    start: FactoredBasis,
    correction: Correction,
    scene: Scene,
    opinion: Opinion,
    node: int,
    answer: Answer,
    watch: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """The listed positions and their logits, for a policy in Python."""
    lp, factors, scorer = pointer_to(matrix), pointer_to(start), pointer_to(correction)
    listed = shortlist(scorer, opinion, scene.gap)
    inputs, scale = plain_inputs(lp, scene, opinion, listed)
    if correction.reads_rows:
        workspace = new_workspace(lp, factors)
        write_rows(lp, factors, pointer_to(workspace), scene, listed, scale, inputs)
        keep(workspace)
    if correction.looks and len(listed) > 1:
        look_ahead(lp, factors, scene, listed, opinion.gains, scale, correction.looks, answer, inputs, watch)
    return listed, logits_of(scorer, scene.candidates, listed, inputs, node, int64(0))[0]
