"""The bipartite graph of the simplex tableau: basic variables on one side, nonbasic ones on the other.

It is the variable and constraint graph seen from the node's basis, where an edge says directly how far a
candidate moves when a nonbasic variable or a tight row's slack does, and at what price. It takes one
factorisation, and solves no LP. Rows and columns have unit length and sizes are logarithms of ratios, so the
features do not depend on the model's units.
"""

from typing import NamedTuple

import numpy as np

from expertgen.base.jit import compiled, float_bits, inner
from expertgen.features.columns import BASIC, NONBASIC
from expertgen.features.entries import (
    BEST,
    CAPACITY,
    LEVERAGE,
    SHARP,
    SMOOTH,
    inverse_rows,
    normalise,
    relevance_of,
    sums_of,
    write_entries,
)
from expertgen.features.steps import clipped_log, conflicts, long_steps
from expertgen.lp.basis import FactoredBasis
from expertgen.lp.matrix import ScaledLP, scaled
from expertgen.strong.oracle import start_of
from expertgen.strong.shape import can_bind
from expertgen.tree.node import INTEGER, Node

OTHER_ROWS, COLUMNS = 48, 128


class TableauGraph(NamedTuple):
    """`R` basic variables, candidates first, and the `W` nonbasic ones that matter most to the candidates."""

    basic: np.ndarray  # (2, R, 20) float32: for moving down, and for moving up
    nonbasic: np.ndarray  # (W, 8) float32
    edges: np.ndarray  # (R, W) float32: how a basic variable follows a nonbasic one that leaves its bound
    unit: float  # a typical gain at this node


@inner
def ascending(keys: np.ndarray) -> np.ndarray:
    """The stable order of non-negative keys, to a few digits: a radix sort of their leading bits."""
    order, spare = np.arange(len(keys)), np.empty(len(keys), np.int64)
    for shift in (47, 55):
        ends = np.zeros(257, np.int64)
        for key in keys:
            ends[((float_bits(key) >> shift) & 255) + 1] += 1
        for digit in range(256):
            ends[digit + 1] += ends[digit]
        for k in order:
            digit = (float_bits(keys[k]) >> shift) & 255
            spare[ends[digit]] = k
            ends[digit] += 1
        order, spare = spare, order
    return order


@inner
def _rows(matrix: ScaledLP, start: FactoredBasis, candidates: np.ndarray, others: int) -> np.ndarray:
    """The candidates, and then the other basic variables that are closest to a bound."""
    head, k = start.factor.head[start.factor.rank], len(candidates)  # by the LP's rows
    n, room = len(start.value) - len(head), np.empty(len(head))
    for i, j in enumerate(head):
        room[i] = abs(min(start.value[j] - start.lower[j], start.upper[j] - start.value[j]))
        room[i] = room[i] if room[i] > 1e-9 else 0.0
    rows = np.empty(k + min(others, len(head)), np.int64)
    for c in range(k):
        rows[c], room[start.factor.row[start.position[candidates[c]]]] = candidates[c], np.inf
    for i in ascending(room):
        if k < len(rows) and room[i] < np.inf and (head[i] < n or can_bind(matrix.rows, start.lower, start.upper, i)):
            rows[k] = head[i]
            k += 1
    return rows[:k]


@compiled
def _graph(
    matrix: ScaledLP, start: FactoredBasis, candidates: np.ndarray, integer: np.ndarray, other_rows: int, columns: int
) -> TableauGraph:
    n, k = len(integer), len(candidates)
    rows = _rows(matrix, start, candidates, other_rows)
    inverse, place = inverse_rows(start, rows)
    variables, count, width = np.empty(len(start.side), np.int64), 0, inverse.shape[1]
    for movable in range(len(start.side)):
        variables[count] = movable
        count += start.side[movable] != 0.0
    entries = np.empty((count, width), np.float32)
    count = write_entries(matrix, start, inverse, place, variables[:count], entries)
    variables, entries = variables[:count], entries[:count]
    row_length, length = normalise(entries)

    distance, typical_distance = np.empty((2, len(rows))), 0.0
    for r in range(k):
        unit = matrix.unit[rows[r]]
        fraction = start.value[rows[r]] * unit % 1.0
        distance[0, r], distance[1, r] = (fraction / (unit * row_length[r]), (1.0 - fraction) / (unit * row_length[r]))
        typical_distance += np.log(0.5 / (unit * max(row_length[r], 1e-6))) / k
    typical_distance = np.exp(typical_distance)
    price, reach, logs, priced = np.empty(len(variables)), np.empty(len(variables)), 0.0, 0
    for c, j in enumerate(variables):
        price[c] = abs(start.reduced[j]) / length[c] if abs(start.reduced[j]) > 1e-9 else 0.0
        reach[c] = min((start.upper[j] - start.lower[j]) * length[c] / typical_distance, 1e3)
        logs, priced = (logs + np.log(price[c]), priced + 1) if price[c] > 0.0 else (logs, priced)
    typical_price = np.exp(logs / priced) if priced else 1e-3
    price /= typical_price
    sums = sums_of(entries, price, reach)

    basic = np.zeros((2, len(rows), len(BASIC)), np.float32)
    rooms, best = np.full((2, width), np.inf), np.full((2, width), np.inf)
    for r, j in enumerate(rows):
        scale = row_length[r] * typical_distance
        rooms[0, r], rooms[1, r] = (start.value[j] - start.lower[j]) / scale, (start.upper[j] - start.value[j]) / scale
        for side in range(2):
            features, far = basic[side, r], distance[side, r] / typical_distance if r < k else 1.0
            features[BASIC.is_candidate], features[BASIC.is_up] = r < k, side
            features[BASIC.is_slack], features[BASIC.is_integer] = j >= n, j < n and integer[j]
            features[BASIC.distance], features[BASIC.room] = clipped_log(far), clipped_log(rooms[side, r])
            features[BASIC.room_behind] = clipped_log(rooms[1 - side, r])
            features[BASIC.penalty] = clipped_log(far / sums[side, BEST, r])
            features[BASIC.sharp_estimate] = clipped_log(far / np.sqrt(sums[side, SHARP, r]))
            features[BASIC.smooth_estimate] = clipped_log(far / np.sqrt(sums[side, SMOOTH, r]))
            features[BASIC.capacity] = clipped_log(sums[side, CAPACITY, r] / far)
            features[BASIC.leverage], best[side, r] = clipped_log(sums[side, LEVERAGE, r]), sums[side, BEST, r]

    relevance = relevance_of(entries, price, sums, k)
    chosen = ascending(1.0 / relevance)[:columns]
    nonbasic = np.zeros((max(len(chosen), 1), len(NONBASIC)), np.float32)
    edges = np.zeros((len(rows), len(nonbasic)), np.float32)
    # Whether a step just meets a bound or breaks it takes float64.
    kept, prices = np.empty((len(chosen), width)), np.empty((2, len(chosen)))
    write_entries(matrix, start, inverse, place, variables[chosen], kept)
    for w, c in enumerate(chosen):
        prices[0, w], prices[1, w] = price[c], reach[c]
        features, j = nonbasic[w], variables[c]
        features[NONBASIC.is_slack], features[NONBASIC.is_integer] = j >= n, j < n and integer[j]
        features[NONBASIC.side], features[NONBASIC.price] = start.side[j], clipped_log(price[c])
        features[NONBASIC.is_free_of_charge], features[NONBASIC.reach] = price[c] == 0.0, clipped_log(reach[c])
        features[NONBASIC.length], features[NONBASIC.relevance] = clipped_log(length[c]), clipped_log(relevance[c])
        for r in range(len(rows)):
            kept[w, r] /= row_length[r] * length[c]
        for r in range(len(rows)):
            edges[r, w] = entries[c, r]
    long_steps(kept, distance[:, :k] / typical_distance, rooms, best, prices, basic)
    conflicts(matrix, start, candidates, basic)
    return TableauGraph(basic, nonbasic, edges, typical_distance * typical_price * matrix.cost_unit)


def tableau_graph(node: Node, other_rows: int = OTHER_ROWS, columns: int = COLUMNS) -> TableauGraph:
    """The node's graph. Where its basis cannot be factorised, the candidates stand alone."""
    start, k = node.derived(start_of), len(node.candidates)
    if start is not None and start.position[node.candidates].min() >= 0:
        return _graph(node.lp.derived(scaled), start, node.candidates, node.lp.types <= INTEGER, other_rows, columns)
    basic = np.zeros((2, k, len(BASIC)), np.float32)
    basic[:, :, BASIC.is_candidate] = basic[1, :, BASIC.is_up] = 1
    nonbasic = np.zeros((1, len(NONBASIC)), np.float32)
    return TableauGraph(basic, nonbasic, np.zeros((k, 1), np.float32), float(np.mean(node.pseudocosts)) + 1e-6)


def by_variable(graph: TableauGraph) -> TableauGraph:
    """As users get it: `basic` is (R, 2, 20)."""
    return graph._replace(basic=np.ascontiguousarray(graph.basic.swapaxes(0, 1)))
