"""Fits the value model to the subtrees of several candidates at each node.

Most of a subtree's size is common to all candidates of its node, and says nothing about which to choose. So the main
loss is on how a node's total is shared among its candidates: a Poisson likelihood with one free level for each node.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize
from scipy.special import expit

from expertgen.experts.value_model import AHEAD, INPUTS, ValueModel, log_sizes, softplus

UNITS = 6
_LEVEL = 0.03  # the weight of a plain Poisson loss, which gives the sizes their scale
_PULL = 0.3  # towards the model that the fit starts from, in nodes' worth of evidence
_STEPS = 150


class Lesson(NamedTuple):
    """One node's shortlist."""

    inputs: np.ndarray  # (s, 2, inputs), with the look-ahead
    is_open: np.ndarray  # (s, 2) bool
    sizes: np.ndarray  # (s, 2): the branchings from each child on


def stacked(lessons: Sequence[Lesson]) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Each lesson with and without its look-ahead, padded with closed children, and its weight."""
    shape = 2, len(lessons), max(len(lesson.sizes) for lesson in lessons), 2
    inputs, is_open, sizes = np.zeros((*shape, len(INPUTS))), np.zeros(shape), np.zeros(shape)
    for number, lesson in enumerate(lessons):
        place = np.s_[:, number, : len(lesson.sizes)]
        inputs[place], is_open[place], sizes[place] = lesson.inputs, lesson.is_open, lesson.sizes * lesson.is_open
    inputs[1, ..., AHEAD:] = 0.0
    # The noise of a size grows faster than Poisson's.
    weights = np.array([(1 + lesson.sizes.sum(axis=1).mean()) ** -0.75 for lesson in lessons])
    return inputs, is_open, sizes, weights[:, None, None]


def loss(
    weights: np.ndarray, output: np.ndarray, data: tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]
) -> tuple[float, np.ndarray, np.ndarray]:
    """The loss, and its gradients for the weights and the output."""
    inputs, is_open, sizes, importance = data
    logs, sums = log_sizes(weights, output, inputs)
    expected = np.exp(logs) * is_open
    pairs, wanted = expected.sum(axis=3, keepdims=True) + 1e-9, sizes.sum(axis=3, keepdims=True)
    total = pairs.sum(axis=2, keepdims=True)
    value = (importance * (_LEVEL * (expected - sizes * logs) - sizes * np.log(pairs / total))).sum()
    share = wanted.sum(axis=2, keepdims=True) / total - wanted / pairs
    slope, hidden = (
        (importance * (_LEVEL * (expected - sizes) + expected * share)).ravel(),
        sums[..., 1:].reshape(-1, len(output)),
    )
    inner = np.column_stack([slope, slope[:, None] * expit(hidden) * output])
    for_weights = np.vstack([inner.sum(axis=0), inputs.reshape(len(slope), -1).T @ inner])
    return float(value), for_weights, slope @ softplus(hidden)


def untrained(seed: int = 0) -> ValueModel:
    """Small random weights."""
    random = np.random.RandomState(seed)
    weights = 0.05 * random.standard_normal((1 + len(INPUTS), 1 + UNITS)) * (np.arange(1 + UNITS) > 0)
    return _rounded(weights, 0.1 * random.standard_normal(UNITS))


def _rounded(weights: np.ndarray, output: np.ndarray) -> ValueModel:
    return ValueModel(tuple(map(tuple, weights.round(3).tolist())), tuple(output.round(3).tolist()))


def _standardising(inputs: np.ndarray) -> np.ndarray:
    """Turns weights of standardised inputs, for which the optimiser needs far fewer steps, into weights of these."""
    scale = 1.0 / (inputs.std(axis=0) + 0.1)
    matrix = np.diag([1.0, *scale])
    matrix[0, 1:] = -inputs.mean(axis=0) * scale
    return matrix


def fit(lessons: Sequence[Lesson], start: ValueModel) -> ValueModel:
    """With few lessons the result stays near `start`."""
    data, (weights, output) = stacked(lessons), start.arrays
    basis = _standardising(data[0][data[1] > 0])

    def moved(step: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return weights + basis @ step[: weights.size].reshape(weights.shape), output + step[weights.size :]

    def objective(step: np.ndarray) -> tuple[float, np.ndarray]:
        value, for_weights, for_output = loss(*moved(step), data)
        gradient = np.concatenate([(basis.T @ for_weights).ravel(), for_output])
        return value + _PULL * step @ step, gradient + 2 * _PULL * step

    step, options = np.zeros(weights.size + output.size), {"maxiter": _STEPS, "maxcor": 30}
    return _rounded(*moved(minimize(objective, step, jac=True, method="L-BFGS-B", options=options).x))
