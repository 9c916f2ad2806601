"""Search trees side by side, on one scale of depth."""

import io
import math
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from expertgen.base.files import write_atomically
from expertgen.engines.search import FINISHED
from expertgen.evaluate.play import Run
from expertgen.evaluate.plots import literal
from expertgen.evaluate.runs import Record
from expertgen.evaluate.statistics import complete_cases
from expertgen.tree.branchings import children_in, outline

FORMATS = ("png", "svg")

_COLOURS, _ACROSS = np.array(["#1f6fb2", "#e07b1a"]), 3


class Tree(NamedTuple):
    policy: str
    nodes: int
    finished: bool
    outline: str  # of its first nodes
    restarts: int = 0  # The outline is of the tree after the last.
    fair_nodes: int = 0


def _edges(children: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """(b, 2, 2, 2): the ends of each branching's two edges as (position, depth); and (b, 2) the leaves below each.

    Leaves are evenly spaced, and a node stands between its children. Branchings are in preorder.
    """
    count = len(children)
    leaves, first, depth = np.ones((count, 2)), np.zeros(count), np.zeros(count)
    for branching in reversed(range(count)):
        leaves[branching] = [leaves[child].sum() if child >= 0 else 1 for child in children[branching]]
    for branching, side in np.argwhere(children >= 0):
        first[children[branching, side]], depth[children[branching, side]] = (
            first[branching] + side * leaves[branching, 0],
            depth[branching] + 1,
        )
    ends = np.empty((count, 2, 2, 2))
    for branching in reversed(range(count)):
        for side, child in enumerate(children[branching]):
            ends[branching, side, 1] = (
                ends[child, 0, 0, 0] if child >= 0 else first[branching] + side * leaves[branching, 0],
                depth[branching] + 1,
            )
        ends[branching, :, 0] = ends[branching, :, 1, 0].mean(), depth[branching]
    return ends, leaves


def draw(trees: Sequence[Tree], title: str, kind: str = "png") -> bytes:
    """A panel's width grows with the square root of its tree's size, and an edge's with the leaves below it."""
    drawn = [_edges(children_in(tree.outline)) for tree in trees]
    deepest, lines = max(ends[..., 1].max(initial=1) for ends, _ in drawn), math.ceil(len(trees) / _ACROSS)
    widths = np.sqrt([len(ends) + 1.0 for ends, _ in drawn])
    widths = np.maximum(widths / widths.max(), 0.35)
    figure = Figure((12, 0.6 + 5 * lines), layout="constrained")
    figure.suptitle(f"{literal(title)}    (blue: down, orange: up)", fontsize=10, color="0.35")
    for line, part in enumerate(figure.subfigures(lines, 1, squeeze=False)[:, 0]):
        in_line = slice(line * _ACROSS, (line + 1) * _ACROSS)
        panels = part.subplots(1, len(trees[in_line]), squeeze=False, sharey=True, width_ratios=widths[in_line])[0]
        for axes, tree, (ends, leaves) in zip(panels, trees[in_line], drawn[in_line], strict=True):
            twig = np.clip(12 / math.sqrt(len(ends) + 1), 0.2, 1.2)
            thickness = twig + 2.2 * np.sqrt((leaves.ravel() - 1) / max(len(ends), 1))
            colours = np.tile(_COLOURS, len(ends))
            axes.add_collection(
                LineCollection(list(ends.reshape(-1, 2, 2)), colors=colours, linewidths=thickness, capstyle="round")
            )
            axes.plot(*(ends[0, 0, 0] if len(ends) else (0, 0)), "o", color="0.2", markersize=4)
            notes = [f"{tree.fair_nodes:,} fair"] * (tree.fair_nodes > tree.nodes) + ["unfinished"] * (
                not tree.finished
            )
            if tree.restarts:
                notes.append(f"\n{2 * len(ends) + 1:,} shown, after restart {tree.restarts}")
            elif 2 * len(ends) + 1 < tree.nodes:
                notes.append(f"the first {2 * len(ends) + 1:,}")
            axes.set_title(
                "\n".join([literal(tree.policy, 30), ", ".join([f"{tree.nodes:,} nodes", *notes])]), fontsize=11
            )
            margin = 0.5 + 0.02 * len(ends)
            axes.set(xlim=(-margin, len(ends) + margin), ylim=(deepest * 1.02, -0.03 * deepest), xticks=[])
            axes.spines[:].set_visible(False)
            axes.tick_params(length=0, labelcolor="0.4")
            axes.grid(axis="y", color="0.93")
            axes.set_axisbelow(True)
        panels[0].yaxis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 5, 10]))
        panels[0].set_ylabel("depth", color="0.4")
    buffer = io.BytesIO()
    figure.savefig(buffer, format=kind, dpi=170, metadata={"Title": "expertgen trees"})
    return buffer.getvalue()


def draw_typical(records: Sequence[Record], names: Sequence[str], expert: str) -> bytes | None:
    """Of the cases that have outlines, the one in which the expert's tree has the median size."""
    cases = [case for case in complete_cases(records, names) if all(record.outline for record in case)]
    if not cases:
        return None
    case = sorted(cases, key=lambda case: case[names.index(expert)].nodes)[len(cases) // 2]
    return draw(
        [Tree(run.policy, run.nodes, run.solved, run.outline, run.restarts, run.fair_nodes) for run in case],
        case[0].instance,
    )


def draw_run(run: Run, policy: str, instance: str, out: Path) -> None:
    result = run.result
    tree = Tree(
        policy, result.nodes, result.status in FINISHED, outline(run.branchings), result.restarts, result.fair_nodes
    )
    write_atomically(out, draw([tree], instance, out.suffix[1:].lower()))
