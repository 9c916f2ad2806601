"""The tableau network without torch: its inputs, and its forward pass for one node."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from expertgen.base.errors import InputError
from expertgen.experts.score import Score
from expertgen.features.candidates import candidate_features
from expertgen.features.tableau import BASIC_FEATURES, NONBASIC_FEATURES, tableau_graph
from expertgen.learn.config import Config, Example
from expertgen.tree.node import Node

CONTEXT = 18
LEAST, MOST = 1e-3, 1e3  # gains, in the node's unit
ESTIMATE = BASIC_FEATURES.index("smooth_estimate")


def _context(node: Node, unit: float, exponents: np.ndarray) -> np.ndarray:
    """(2, k, 18): the candidate and tree features, as seen from each side."""
    features = candidate_features(node).T
    out = np.zeros((CONTEXT, 2, len(node.candidates)), np.float32)
    out[0] = np.log(np.clip(features[2:4] / unit, LEAST, MOST))
    out[2], out[4], out[6] = np.log1p(features[4:6]), exponents.T * 10, node.distances.T * 2
    out[1], out[3], out[5] = out[0, ::-1], out[2, ::-1], out[4, ::-1]
    out[7], out[8], out[9] = np.log1p(features[7]), features[8], features[9]
    out[10], out[11] = np.log1p(features[10]), np.log((features[11] + 1e-6) / (features[11].mean() + 1e-6))
    out[12] = features[6] / (np.abs(features[6]).mean() + 1e-9) * np.array([[-1.0], [1.0]])
    if node.incumbent is not None:
        toward = node.incumbent[1, node.candidates] - node.solution[node.candidates]
        out[13] = np.clip(toward, -1, 1) * np.array([[-1.0], [1.0]])
    out[14], out[15] = math.log(min(max(node.gap / unit, LEAST), MOST)), math.isfinite(node.gap)
    out[16], out[17] = math.log1p(node.depth), math.log(len(node.candidates))
    return out.transpose(1, 2, 0)


def encode(score: Score, config: Config, node: Node) -> Example:
    graph, contest, k = tableau_graph(node), score.contest(node), len(node.candidates)
    rows = np.zeros((*graph.basic.shape[:2], len(BASIC_FEATURES) + CONTEXT), np.float32)
    rows[:, :, : len(BASIC_FEATURES)] = graph.basic
    if config.context:
        rows[:, :k, len(BASIC_FEATURES) :] = _context(node, graph.unit, contest.exponents)
    ceiling = math.log(min(max(contest.worth / graph.unit, LEAST), MOST))
    return {
        "rows": rows,
        "columns": graph.nonbasic,
        "edges": graph.edges,
        "valid": np.ones(k, bool),
        "exponents": contest.exponents.T.astype(np.float32),
        "formula": np.array([contest.a_min, contest.a_max, ceiling, graph.unit], np.float32),
    }


def _predict(weights: dict[str, np.ndarray], config: Config, example: Example) -> np.ndarray:
    """`TableauNet.forward` for one example in NumPy, where these small operations take a third of the time.

    The weights are transposed.
    """

    def linear(name: str, x: np.ndarray) -> np.ndarray:
        return x @ weights[f"{name}.weight"] + weights[f"{name}.bias"]

    def layers(name: str, x: np.ndarray) -> np.ndarray:
        return linear(f"{name}.2", np.maximum(linear(f"{name}.0", x), 0))

    k, edges = len(example["valid"]), example["edges"]
    rows = layers("embed_rows", 0.5 * example["rows"].reshape(2 * len(edges), -1))
    columns, effect = layers("embed_columns", 0.5 * example["columns"]), np.maximum(np.vstack([-edges, edges]), 0)
    square = effect * effect
    for name in (f"rounds.{number}" for number in range(config.rounds)):
        pushed = np.log1p(effect.T @ np.maximum(linear(f"{name}.from_rows", rows), 0))
        columns = columns + layers(f"{name}.columns", np.hstack([columns, pushed]))
        heard = np.log(square @ np.exp(linear(f"{name}.from_columns", columns).clip(-12, 12)) + 1e-6)
        both = np.hstack([rows, 0.5 * heard])
        hidden = linear(f"{name}.rows.0", both) + np.roll(both @ weights[f"{name}.opposite.weight"], len(edges), 0)
        rows = rows + linear(f"{name}.rows.2", np.maximum(hidden, 0))
    own = rows.reshape(2, len(edges), -1)[:, :k]
    a_min, a_max, ceiling, _ = example["formula"]
    capped = np.minimum(layers("gain", own)[:, :, 0] + example["rows"][:, :k, ESTIMATE], ceiling)
    score = a_min * capped.min(axis=0) + a_max * capped.max(axis=0) + (example["exponents"] * capped).sum(axis=0)
    lead = (score - score.max()) * (config.gain_weight > 0)
    return np.exp(weights["sharpness"]) * lead + layers("correction", np.hstack([*own, lead[:, None]]))[:, 0]


def predictor(weights: dict[str, np.ndarray], config: Config, name: str) -> Callable[[Example], np.ndarray]:
    """A function that gives an example's (k,) logits. Refuses weights that do not fit `config`."""
    predict = partial(_predict, {key: np.ascontiguousarray(array.T) for key, array in weights.items()}, config)
    rows, columns = np.zeros((2, 1, len(BASIC_FEATURES) + CONTEXT)), np.zeros((1, len(NONBASIC_FEATURES)))
    others = {"edges": np.zeros((1, 1)), "valid": np.ones(1), "exponents": np.zeros((2, 1)), "formula": np.ones(4)}
    try:
        predict({"rows": rows, "columns": columns, **others})
    except (KeyError, ValueError) as error:
        raise InputError(f"{name}: not a complete expertgen checkpoint ({type(error).__name__})") from error
    return predict
