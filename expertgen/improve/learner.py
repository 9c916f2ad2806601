"""Proximal policy optimisation on trees.

A decision's cost is the size of its subtree. A critic estimates the logarithm of that from the node's inputs. The
*return* of a decision is its own cost plus its children's, each of them a mixture of the critic's estimate and the
child's own return. That is TD(λ) on a tree. The critic's errors at a node and at its children mostly cancel, and
its estimate stands in for a subtree that the episode did not search.
"""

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
from expertgen.scorer.stored import Scorer, Sight

_LARGEST = 25.0  # log size


@dataclass(frozen=True)
class Plan:
    """The parameters of `improve`. docs/improving.md explains each."""

    listed: int = 0
    looks: int = -1
    rows: bool = True
    width: int = 32
    learning_rate: float = 4e-3
    trust: float = 0.6
    branchings: int = 200
    batch: int = 2000
    imitation: int = 4000
    epochs: int = 2
    step: int = 256
    clip: float = 0.2
    cap: float = 50.0
    power: float = 0.5
    entropy: float = 0.0
    critic_rate: float = 3e-3
    critic_width: int = 64
    bias_rate: float = 5.0
    decay: float = 0.0

    def __post_init__(self) -> None:
        for key, value in values_of(self).items():
            require(value >= -1, f"{key} must not be negative, got {value}")
        require(self.width % BLOCK == 0 < self.width <= 256, f"width must be a multiple of {BLOCK}, up to 256")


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


def _rows(x: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Padded for `forward`."""
    return x.take(np.resize(rows, padded(len(rows), ROWS)), axis=0)


class _Adam:
    """Changes the weights in place."""

    def __init__(self, weights: list[np.ndarray], rates: list[float]) -> None:
        self._weights, self._rates, self._steps = weights, rates, np.zeros(1)
        self._moments = [np.zeros((2, *array.shape), np.float32) for array in weights]
        self.arrays = [*weights, *self._moments, self._steps]

    def step(self, gradients: list[np.ndarray], share: float, decay: float = 0.0) -> None:
        self._steps += 1
        first, second = (1.0 - beta ** float(self._steps[0]) for beta in (0.9, 0.995))
        for array, rate, (mean, square), gradient in zip(
            self._weights, self._rates, self._moments, gradients, strict=True
        ):
            mean += 0.1 * (gradient - mean)
            square += 0.005 * (gradient * gradient - square)
            array -= rate * share * (mean / first / (np.sqrt(square / second) + 1e-8) + decay * array)


class _Batch(NamedTuple):
    made: Decisions
    x: np.ndarray  # the perceptron's inputs
    starts: np.ndarray  # of each decision's rows


class Learner:
    def __init__(self, scorer: Scorer, plan: Plan, counts_work: bool, random: np.random.RandomState) -> None:
        self._plan, self._counts_work, self._first = plan, counts_work, scorer
        self._net, self._critic = (
            Perceptron(*map(np.copy, scorer.net)),
            _new_perceptron(3 * len(INPUT), plan.critic_width, random),
        )
        self._bias, self._standard = np.append(scorer.bias, np.float32(0)), scorer.standard.copy()
        self._unit = np.zeros(1)  # the mean work of a decision, from the first batch
        rates = [1.0, 1.0, 1.0, 0.3]
        self._actor = _Adam([*self._net, self._bias], [plan.learning_rate * rate for rate in (*rates, plan.bias_rate)])
        self._judge = _Adam([*self._critic], [plan.critic_rate * rate for rate in rates])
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

    def _advantages(self, batch: _Batch, share: float, random: np.random.RandomState) -> np.ndarray:
        """By how much each return fell short of the critic's estimate, weighted by size. Then the critic learns."""
        (made, x, starts), plan, is_first = batch, self._plan, not self._unit[0]
        self._unit[0] = self._unit[0] or max(made.work.mean(), 1.0)
        costs = np.maximum(made.work / self._unit[0], 0.01) if self._counts_work else np.ones(len(made.work))
        scenes = np.hstack([x[starts[:-1]], np.maximum.reduceat(x[:, : len(INPUT)], starts[:-1])])
        everyone, branched, advantages = _rows(scenes, np.arange(len(scenes))), np.flatnonzero(made.actions >= 0), None
        for _ in range(12 if is_first else 2):
            estimates = np.clip(forward(self._critic, everyone)[0][: len(scenes)].astype(float), -3.0, _LARGEST)
            returns = log_returns(estimates, costs, made.actions, made.parents, plan.trust)
            weights = np.clip(np.exp(estimates), 1.0, plan.cap) ** plan.power
            weights /= weights.mean()
            advantages = (estimates - returns) * weights if advantages is None or is_first else advantages
            for part in np.array_split(random.permutation(branched), max(len(branched) // 128, 1)):
                outputs, *hidden = forward(self._critic, rows := _rows(scenes, part))
                slopes = (outputs[: len(part)] - returns[part]) * weights[part] / len(part)
                self._judge.step([*backward(self._critic, rows, *hidden, slopes)], max(share, 0.2))
        assert advantages is not None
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
        """One update, with this share of the learning rate."""
        plan, choices = self._plan, np.flatnonzero((made.actions >= 0) & (made.listed > 1))
        if len(choices) < 2:
            return
        batch, before = self._batch(made), np.zeros(len(made.listed))
        advantages = self._advantages(batch, share, random)
        advantages = (advantages - advantages[choices].mean()) / (advantages[choices].std() + 1e-9)
        _, chances, taken, _ = self._chances(batch, choices)
        before[choices] = chances[taken]
        for _ in range(10 if imitates else plan.epochs):
            for part in np.array_split(random.permutation(choices), max(len(choices) // plan.step, 1)):
                rows, chances, taken, layers = self._chances(batch, part)
                ratios, own, counts = chances[taken] / before[part], advantages[part], made.listed[part]
                pulls = np.ones(len(part)) if imitates else ratios * own * ((ratios - 1.0) * np.sign(own) < plan.clip)
                slopes = chances * np.repeat(pulls, counts)
                slopes[taken] -= pulls
                if plan.entropy:
                    terms = chances * np.log(chances)
                    slopes += (
                        plan.entropy
                        * share
                        * (terms - chances * np.repeat(np.add.reduceat(terms, np.cumsum(counts) - counts), counts))
                    )
                slopes /= len(part)
                of_bias = np.bincount(made.biases[rows], slopes, len(self._bias))
                of_bias[-1] = 0.0
                self._actor.step([*backward(self._net, *layers, slopes), of_bias], share, plan.decay)
        if not all(np.abs(array).max() < 1e4 for array in self._net):
            raise ExpertgenError("the scorer's weights have grown without bound; lower learning_rate")
