"""The tableau network's inputs."""

from dataclasses import replace

import numpy as np

from expertgen.experts.score import Score
from expertgen.experts.ties import levels_of
from expertgen.features.columns import BASIC, CLAIM, CONTEXT, FORMULA, NONBASIC
from expertgen.features.context import write_context
from expertgen.features.steps import clipped_log
from expertgen.features.tableau import tableau_graph
from expertgen.learn.config import Config, Example
from expertgen.strong.oracle import start_of
from expertgen.tree.node import Node

MOST_CANDIDATES = 512
"""The tableau has a row for each candidate, so without a limit it would grow with the square of the model."""


def narrowed(node: Node) -> tuple[Node, np.ndarray | slice]:
    """The node with the candidates that the network sees, which are the best by pseudocost, and their positions."""
    if len(node.candidates) <= MOST_CANDIDATES:
        return node, slice(None)
    kept = np.sort(np.argsort(-(node.pseudocosts * node.distances).prod(axis=1), kind="stable")[:MOST_CANDIDATES])
    narrow = replace(node, candidates=node.candidates[kept], pseudocosts=node.pseudocosts[kept])
    narrow.remember(start_of, node.derived(start_of))
    return narrow, kept


def input_names(score: Score) -> dict[str, list[str]]:
    """The features of the rows and the columns. The student of a teacher with `ties` also sees the claims to a tie."""
    claims = () if score.ties == "index" else CLAIM._fields
    return {"rows": [*BASIC._fields, *claims, *CONTEXT._fields], "columns": list(NONBASIC._fields)}


def row_inputs(score: Score) -> int:
    return len(BASIC) + (0 if score.ties == "index" else len(CLAIM)) + len(CONTEXT)


def encode(score: Score, config: Config, node: Node) -> Example:
    graph = tableau_graph(node, config.other_rows, config.columns)
    parameters, k = score.parameters(node), len(node.candidates)
    rows = np.zeros((*graph.basic.shape[:2], row_inputs(score)), np.float32)
    rows[:, :, : len(BASIC)] = graph.basic
    if score.ties != "index":
        levels = levels_of(score.ties, node)
        behind = levels.max() - levels
        claims = rows[:, :k, len(BASIC) :]
        claims[..., CLAIM.tie_claim], claims[..., CLAIM.log_claims_ahead] = 4 / (1 + behind), np.log1p(behind)
    if config.context:
        write_context(rows, node, graph.unit, parameters.exponents)
    formula = np.empty(len(FORMULA), np.float32)
    formula[FORMULA.a_min], formula[FORMULA.a_max] = parameters.a_min, parameters.a_max
    formula[FORMULA.ceiling], formula[FORMULA.unit] = clipped_log(parameters.worth / graph.unit), graph.unit
    return {
        "rows": rows,
        "columns": graph.nonbasic,
        "edges": graph.edges,
        "valid": np.ones(k, bool),
        "exponents": parameters.exponents.T.astype(np.float32),
        "formula": formula,
    }
