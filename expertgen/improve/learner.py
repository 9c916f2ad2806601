"""Proximal policy optimisation on trees.

A decision's cost is the size of its subtree. A critic estimates the logarithm of its mean from the node's inputs. The
*return* of a decision is its own cost plus its children's, each of them a mixture of the critic's estimate and the
child's own return. That is TD(λ) on a tree. The critic's errors at a node and at its children mostly cancel, and
its estimate stands in for a subtree that the episode did not search.
"""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from expertgen.base.errors import ExpertgenError, require
from expertgen.base.jit import compiled
from expertgen.base.layers import BLOCK, ROWS, zeros
from expertgen.base.parameters import values_of
from expertgen.base.vectors import padded
from expertgen.improve.episodes import Decisions
from expertgen.scorer.correction import write_standardised
from expertgen.scorer.inputs import INPUT
from expertgen.scorer.perceptron import Perceptron, backward, forward
from expertgen.scorer.stored import Scorer, Sight, keys_of

_LARGEST = 25.0  # log size
_CRITIC_WIDTH, _CRITIC_RATE = 64, 3e-3
_RATES = (1.0, 1.0, 1.0, 0.3)  # shares of the learning rate, for the arrays of a `Perceptron`
_BIAS_RATE = 5.0  # the same for the variables' biases, each of which is seldom seen
_CLIP = 0.2  # An update stops pulling once an action's chance has changed by this share.
_EPOCHS, _IMITATION_EPOCHS, _FIRST_CRITIC_EPOCHS = 2, 10, 12  # passes over a batch
_STEPS, _LEAST_STEP = 8, 128  # of Adam in each, and the decisions in one

_HEAVIEST = 50.0
"""A decision weighs as the root of its subtree's size, up to this size. Larger ones matter more, but are noisier."""


@dataclass(frozen=True)
class Plan:
    """The parameters of `improve`. docs/improving.md explains each."""

    listed: int = 0  # 0 is the usual number for the policy
    looks: int = 6
    width: int = 32
    learning_rate: float = 4e-3
    trust: float = 0.8
    batch: int = 2400

    def __post_init__(self) -> None:
        for key, value in values_of(self).items():
            require(0 <= value < math.inf, f"{key} must be finite and not negative, got {value}")
        require(self.width % BLOCK == 0 < self.width <= 256, f"width must be a multiple of {BLOCK}, up to 256")
        require(max(self.listed, self.looks) < 256, "listed and looks must be below 256")
        require(self.trust <= 1, "trust must be at most 1")
        require(10 <= self.batch <= 100_000, "batch must be from 10 to 100,000")


def _new_perceptron(inputs: int, width: int, random: np.random.RandomState) -> Perceptron:
    """Its output is 0."""
    layers = [np.vstack([random.standard_normal((n, width)) / np.sqrt(n), np.zeros(width)]) for n in (inputs, width)]
    return Perceptron(*(array.astype(np.float32) for array in (*layers, np.zeros(width + 1), np.zeros(inputs))))


def new_scorer(sight: Sight, width: int, keys: np.ndarray, random: np.random.RandomState) -> Scorer:
    """One that corrects nothing, and has not yet seen the inputs that it is to standardise."""
    net = _new_perceptron(2 * len(INPUT), width, random)
    return Scorer(sight, np.zeros((2, len(INPUT)), np.float32), net, keys, np.zeros(len(keys), np.float32))


@compiled
def _standardised(standard: np.ndarray, inputs: np.ndarray, starts: np.ndarray) -> np.ndarray:
    x = zeros(len(inputs), 2 * inputs.shape[1])
    for k in range(len(starts) - 1):
        write_standardised(standard, inputs[starts[k] : starts[k + 1]], x[starts[k] : starts[k + 1]])
    return x


@compiled
def log_returns(
    estimates: np.ndarray, costs: np.ndarray, actions: np.ndarray, parents: np.ndarray, trust: float
) -> np.ndarray:
    """`trust` is λ, the weight of a child's own return against the critic's estimate."""
    sums, returns = costs.copy(), np.empty(len(costs))
    for k in range(len(costs) - 1, -1, -1):
        returns[k] = estimates[k] if actions[k] < 0 else np.log(sums[k])
        if parents[k] >= 0:
            sums[parents[k]] += np.exp(estimates[k] + trust * (returns[k] - estimates[k]))
    return returns


def _shortfall(estimates: np.ndarray, returns: np.ndarray) -> np.ndarray:
    """By what share of the estimated size the return is smaller. In logarithms, a gamble would seem to pay."""
    excess = returns - estimates
    return -np.expm1(np.minimum(excess, 1.0)) - np.e * np.maximum(excess - 1.0, 0.0)


def _rows(x: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Padded for `forward`."""
    return x.take(np.resize(rows, padded(len(rows), ROWS)), axis=0)


class _Adam:
    """Changes the weights in place."""

    def __init__(self, weights: list[np.ndarray], rates: list[float]) -> None:
        self._weights, self._rates, self._steps = weights, rates, np.zeros(1)
        self._moments = [np.zeros((2, *array.shape), np.float32) for array in weights]
        self.arrays = [*weights, *self._moments, self._steps]

    def step(self, gradients: list[np.ndarray], share: float) -> None:
        self._steps += 1
        first, second = (1.0 - beta ** float(self._steps[0]) for beta in (0.9, 0.995))
        for array, rate, (mean, square), gradient in zip(
            self._weights, self._rates, self._moments, gradients, strict=True
        ):
            mean += 0.1 * (gradient - mean)
            square += 0.005 * (gradient * gradient - square)
            array -= rate * share * mean / first / (np.sqrt(square / second) + 1e-8)


class _Batch(NamedTuple):
    made: Decisions
    x: np.ndarray  # the perceptron's inputs
    starts: np.ndarray  # of each decision's rows


def _steps(decisions: np.ndarray, random: np.random.RandomState) -> list[np.ndarray]:
    return np.array_split(random.permutation(decisions), min(max(len(decisions) // _LEAST_STEP, 1), _STEPS))


class Learner:
    """With `counts_work`, a decision's own cost is its work, and otherwise 1."""

    def __init__(self, scorer: Scorer, plan: Plan, counts_work: bool, random: np.random.RandomState) -> None:
        self._plan, self._counts_work, self._first = plan, counts_work, scorer
        self._net = Perceptron(*map(np.copy, scorer.net))
        self._critic = _new_perceptron(3 * len(INPUT), _CRITIC_WIDTH, random)
        self._bias, self._standard = np.append(scorer.bias, np.float32(0)), scorer.standard.copy()
        self._unit = np.zeros(1)  # the mean work of a decision, from the first batch
        self._actor = _Adam([*self._net, self._bias], [plan.learning_rate * rate for rate in (*_RATES, _BIAS_RATE)])
        self._judge = _Adam([*self._critic], [_CRITIC_RATE * rate for rate in _RATES])
        self.arrays = [self._standard, self._unit, *self._actor.arrays, *self._judge.arrays]
        """All that it has learnt."""

    def scorer(self) -> Scorer:
        net = Perceptron(*map(np.copy, self._net))
        return replace(self._first, standard=self._standard.copy(), net=net, bias=self._bias[:-1].copy())

    def _batch(self, made: Decisions) -> _Batch:
        if not self._standard.any():
            self._standard[:] = made.inputs.mean(axis=0), 1.0 / np.maximum(made.inputs.std(axis=0), 0.1)
        starts = np.concatenate([[0], np.cumsum(made.listed)])
        return _Batch(made, _standardised(self._standard, made.inputs, starts), starts)

    def _critique(self, made: Decisions, scenes: np.ndarray, share: float, random: np.random.RandomState) -> np.ndarray:
        """By how much each return fell short of the critic's estimate, weighted by size. Then the critic learns."""
        costs = np.maximum(made.work / self._unit[0], 0.01) if self._counts_work else np.ones(len(made.work))
        outputs = forward(self._critic, _rows(scenes, np.arange(len(scenes))))[0]
        estimates = np.clip(outputs[: len(scenes)].astype(float), -3.0, _LARGEST)
        returns = log_returns(estimates, costs, made.actions, made.parents, self._plan.trust)
        weights = np.sqrt(np.clip(np.exp(estimates), 1.0, _HEAVIEST))
        weights, branched = weights / weights.mean(), np.flatnonzero(made.actions >= 0)
        for part in np.array_split(random.permutation(branched), max(len(branched) // _LEAST_STEP, 1)):
            outputs, first, second = forward(self._critic, x := _rows(scenes, part))
            slopes = _shortfall(outputs[: len(part)], returns[part]) * weights[part] / len(part)
            self._judge.step([*backward(self._critic, x, first, second, slopes)], max(share, 0.2))
        return _shortfall(estimates, returns) * weights

    def _advantages(self, batch: _Batch, share: float, random: np.random.RandomState) -> np.ndarray:
        """The critic sees the first candidate's inputs, and their means and largest values."""
        made, x, starts = batch
        scenes = np.hstack([x[starts[:-1]], np.maximum.reduceat(x[:, : len(INPUT)], starts[:-1])])
        if not self._unit[0]:
            self._unit[0] = max(made.work.mean(), 1.0)
            for _ in range(_FIRST_CRITIC_EPOCHS):
                self._critique(made, scenes, share, random)
        advantages = self._critique(made, scenes, share, random)
        self._critique(made, scenes, share, random)  # a second pass
        return advantages

    def _chances(self, batch: _Batch, part: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray, list[np.ndarray]]:
        """For these decisions: their rows, those rows' probabilities, the actions' places, and the layers."""
        counts, made = batch.made.listed[part], batch.made
        firsts = np.cumsum(counts) - counts
        rows = np.repeat(batch.starts[part] - firsts, counts) + np.arange(counts.sum())
        outputs, *hidden = forward(self._net, x := _rows(batch.x, rows))
        logits = outputs[: len(rows)] + made.inputs[rows, INPUT.lead] + self._bias[made.biases[rows]].astype(float)
        chances = np.exp(logits - np.repeat(np.maximum.reduceat(logits, firsts), counts))
        chances /= np.repeat(np.add.reduceat(chances, firsts), counts)
        return rows, np.maximum(chances, 1e-30), firsts + made.actions[part], [x, *hidden]

    def learn(self, made: Decisions, imitates: bool, share: float, random: np.random.RandomState) -> None:
        """One update, with this share of the learning rate. Imitation pulls towards every action alike."""
        choices = np.flatnonzero((made.actions >= 0) & (made.listed > 1))
        if len(choices) < 2:
            return
        batch, before = self._batch(made), np.zeros(len(made.listed))
        advantages = self._advantages(batch, share, random)
        advantages = (advantages - advantages[choices].mean()) / (advantages[choices].std() + 1e-9)
        _, chances, taken, _ = self._chances(batch, choices)
        before[choices] = chances[taken]
        for part in [
            part for _ in range(_IMITATION_EPOCHS if imitates else _EPOCHS) for part in _steps(choices, random)
        ]:
            rows, chances, taken, (x, first, second) = self._chances(batch, part)
            ratios, own = chances[taken] / before[part], advantages[part]
            pulls = np.ones(len(part)) if imitates else ratios * own * ((ratios - 1.0) * np.sign(own) < _CLIP)
            slopes = chances * np.repeat(pulls / len(part), made.listed[part])
            slopes[taken] -= pulls / len(part)
            of_bias = np.bincount(made.biases[rows], slopes, len(self._bias))
            of_bias[-1] = 0.0  # the variables without a bias
            self._actor.step([*backward(self._net, x, first, second, slopes), of_bias], share)
        if not all(np.abs(array).max(initial=0.0) < 1e4 for array in (*self._net, self._bias)):
            raise ExpertgenError("the scorer's weights have grown without bound; lower learning_rate")


def rehearse() -> None:
    """Load or compile its code."""
    random, twos = np.random.RandomState(0), np.full(2, 2)
    made = Decisions(zeros(4, len(INPUT)), np.zeros(4, np.int64), twos, twos - 1, twos - 3, twos)
    Learner(new_scorer(Sight(2), BLOCK, keys_of([]), random), Plan(), False, random).learn(made, False, 1.0, random)
