"""The tableau network without torch: its inputs, and its weights as the compiled pass takes them."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from expertgen.base.errors import InputError
from expertgen.experts.score import Score
from expertgen.features.context import CONTEXT, LEAST, MOST, write_context
from expertgen.features.tableau import BASIC_FEATURES, NONBASIC_FEATURES, tableau_graph
from expertgen.learn.config import Config, Example
from expertgen.learn.forward import BLOCK, Weights, forward
from expertgen.tree.node import Node

ESTIMATE = BASIC_FEATURES.index("smooth_estimate")


def encode(score: Score, config: Config, node: Node) -> Example:
    graph, contest, k = tableau_graph(node), score.contest(node), len(node.candidates)
    rows = np.zeros((*graph.basic.shape[:2], len(BASIC_FEATURES) + CONTEXT), np.float32)
    rows[:, :, : len(BASIC_FEATURES)] = graph.basic
    if config.context:
        write_context(rows, node, graph.unit, contest.exponents)
    ceiling = math.log(min(max(contest.worth / graph.unit, LEAST), MOST))
    return {
        "rows": rows,
        "columns": graph.nonbasic,
        "edges": graph.edges,
        "valid": np.ones(k, bool),
        "exponents": contest.exponents.T.astype(np.float32),
        "formula": np.array([contest.a_min, contest.a_max, ceiling, graph.unit], np.float32),
    }


def _packed(arrays: dict[str, np.ndarray], config: Config) -> Weights:
    """Raises KeyError or ValueError for arrays that do not fit `config`."""
    width, features = config.width, len(BASIC_FEATURES) + CONTEXT
    parts: list[tuple[np.ndarray, np.ndarray | float]] = []

    def take(name: str, *inputs: int, outputs: int = width) -> None:
        weight, bias = arrays[f"{name}.weight"], 0.0 if name.endswith("opposite") else arrays[f"{name}.bias"]
        if weight.shape != (outputs, sum(inputs)):
            raise ValueError(name)
        pieces = np.split(weight.T, np.cumsum(inputs)[:-1])
        parts.extend((piece, 0.0 if number else bias) for number, piece in enumerate(pieces))

    def take_both(name: str, *inputs: int, outputs: int = width) -> None:
        take(f"{name}.0", *inputs)
        take(f"{name}.2", width, outputs=outputs)

    take_both("embed_rows", features)
    take_both("embed_columns", len(NONBASIC_FEATURES))
    for name in (f"rounds.{number}" for number in range(config.rounds)):
        take(f"{name}.from_rows", width)
        take_both(f"{name}.columns", width, width)
        take(f"{name}.from_columns", width)
        take(f"{name}.rows.0", width, width)
        take(f"{name}.opposite", width, width)
        take(f"{name}.rows.2", width)
    take_both("gain", width, outputs=1)
    take_both("correction", width, width, 1, outputs=1)

    wide, of_lead = -(-width // BLOCK) * BLOCK, parts.pop(-2)[0][0]
    layers, lead = np.zeros((len(parts), max(wide, features) + 1, wide), np.float32), np.zeros(wide)
    for layer, (weight, bias) in zip(layers, parts, strict=True):
        layer[: len(weight), : weight.shape[1]], layer[-1, : weight.shape[1]] = weight, bias
    has_formula = config.gain_weight > 0
    lead[:width] = of_lead * has_formula
    return Weights(layers, lead, float(np.exp(arrays["sharpness"].item())) * has_formula)


def _predict(weights: Weights, example: Example) -> np.ndarray:
    rows = example["rows"]
    estimates, exponents = rows[:, : len(example["valid"]), ESTIMATE].copy(), example["exponents"].copy()
    return forward(weights, rows, example["columns"], example["edges"], estimates, exponents, example["formula"])


def predictor(arrays: dict[str, np.ndarray], config: Config, name: str) -> Callable[[Example], np.ndarray]:
    """A function that gives an example's (k,) logits. Refuses weights that do not fit `config`."""
    try:
        return partial(_predict, _packed(arrays, config))
    except (KeyError, ValueError) as error:
        raise InputError(f"{name}: not a complete expertgen checkpoint ({type(error).__name__})") from error
