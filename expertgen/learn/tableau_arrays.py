"""The tableau network's inputs."""

import numpy as np

from expertgen.experts.score import Score
from expertgen.experts.ties import levels_of
from expertgen.features.context import CONTEXT, write_context
from expertgen.features.steps import clipped_log
from expertgen.features.tableau import BASIC_FEATURES, tableau_graph
from expertgen.learn.config import Config, Example
from expertgen.tree.node import Node

_CLAIMS = slice(len(BASIC_FEATURES), len(BASIC_FEATURES) + 2)


def row_inputs(score: Score) -> int:
    """The student of a teacher with `ties` also sees each candidate's claim to a tie."""
    return (_CLAIMS.start if score.ties == "index" else _CLAIMS.stop) + CONTEXT


def encode(score: Score, config: Config, node: Node) -> Example:
    graph = tableau_graph(node, config.other_rows, config.columns)
    contest, k = score.contest(node), len(node.candidates)
    rows = np.zeros((*graph.basic.shape[:2], row_inputs(score)), np.float32)
    rows[:, :, : len(BASIC_FEATURES)] = graph.basic
    if score.ties != "index":
        levels = levels_of(score.ties, node)
        behind = levels.max() - levels
        rows[:, :k, _CLAIMS] = np.transpose([4 / (1 + behind), np.log1p(behind)])
    if config.context:
        write_context(rows, node, graph.unit, contest.exponents)
    ceiling = clipped_log(contest.worth / graph.unit)
    return {
        "rows": rows,
        "columns": graph.nonbasic,
        "edges": graph.edges,
        "valid": np.ones(k, bool),
        "exponents": contest.exponents.T.astype(np.float32),
        "formula": np.array([contest.a_min, contest.a_max, ceiling, graph.unit], np.float32),
    }
