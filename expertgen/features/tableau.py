"""The bipartite graph of the simplex tableau: basic variables on one side, nonbasic ones on the other.

It is the variable and constraint graph seen from the node's basis, where an edge says directly how far a
candidate moves when a nonbasic variable or a tight row's slack does, and at what price. It takes one
factorisation, and solves no LP. Rows and columns have unit length and sizes are logarithms of ratios, so the
features do not depend on the model's units.
"""

from typing import NamedTuple

import numpy as np

from expertgen.base.jit import compiled, float_bits, inner, step
from expertgen.gains.lu import run_on_rows
from expertgen.gains.matrix import Matrix, scaled
from expertgen.gains.oracle import start_of
from expertgen.gains.shape import activity_range, can_bind
from expertgen.gains.simplex import add, fill
from expertgen.gains.start import Start
from expertgen.tree.node import INTEGER, Node

BASIC_FEATURES = (
    "is_candidate",
    "is_up",
    "is_slack",
    "is_integer",
    "distance",
    "room",
    "room_behind",
    "penalty",
    "sharp_estimate",
    "smooth_estimate",
    "capacity",
    "leverage",
    "long_step",
    "long_step_is_feasible",
    "long_step_violation",
    "second_step",
    "two_steps",
    "row_conflict",
    "is_infeasible",
    "row_excess",
)
NONBASIC_FEATURES = (
    "is_slack",
    "is_integer",
    "side",
    "price",
    "is_free_of_charge",
    "reach",
    "length",
    "relevance",
)

_OTHER_ROWS, _COLUMNS, _FLIPS = 48, 128, 8


class TableauGraph(NamedTuple):
    """`R` basic variables, candidates first, and the `W` nonbasic ones that matter most to the candidates."""

    basic: np.ndarray  # (2, R, 20) float32: for moving down, and for moving up
    nonbasic: np.ndarray  # (W, 8) float32
    edges: np.ndarray  # (R, W) float32: how a basic variable follows a nonbasic one that leaves its bound
    unit: float  # a typical gain at this node


@step
def _log(value: float) -> float:
    return np.log(min(max(value, 1e-3), 1e3))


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
def _rows(matrix: Matrix, start: Start, candidates: np.ndarray) -> np.ndarray:
    """The candidates, and then the other basic variables that are closest to a bound."""
    head, k = start.factor.head, len(candidates)
    n, room = len(start.value) - len(head), np.empty(len(head))
    for i, j in enumerate(head):
        room[i] = abs(min(start.value[j] - start.lower[j], start.upper[j] - start.value[j]))
        room[i] = room[i] if room[i] > 1e-9 else 0.0
    rows = np.empty(k + _OTHER_ROWS, np.int64)
    for c in range(k):
        rows[c], room[start.position[candidates[c]]] = candidates[c], np.inf
    for i in ascending(room):
        if k < len(rows) and room[i] < np.inf and (head[i] < n or can_bind(matrix.rows, start.lower, start.upper, i)):
            rows[k] = head[i]
            k += 1
    return rows[:k]


@inner
def _entries(matrix: Matrix, start: Start, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The nonbasic variables that move any of `rows`, and their (columns, rows) tableau entries."""
    m = len(matrix.lhs)
    n = len(start.value) - m
    inverse, live = np.zeros((m, len(rows))), np.zeros(m, np.int64)
    for r, j in enumerate(rows):
        inverse[start.position[j], r] = start.factor.inverse[start.position[j]]
    run_on_rows(start.factor.backward, np.arange(m), inverse)
    for i in range(m):
        line, count = inverse[i], 0
        for r in range(len(line)):
            count += abs(line[r]) > 1e-12
        live[i] = count
    movable = 0
    for side in start.side:
        movable += side != 0.0
    variables, entries, kept = np.empty(movable, np.int64), np.zeros((movable, len(rows))), 0
    for j in range(n + m):
        if start.side[j] == 0.0:
            continue
        line, count = entries[kept], 0
        if j >= n:
            add(line, -start.side[j], inverse[j - n])
        else:
            for p in range(matrix.columns.start[j], matrix.columns.start[j + 1]):
                if live[matrix.columns.index[p]]:
                    add(line, -start.side[j] * matrix.columns.value[p], inverse[matrix.columns.index[p]])
        for r in range(len(line)):
            line[r] = line[r] if abs(line[r]) > 1e-9 else 0.0
            count += line[r] != 0.0
        variables[kept] = j
        kept += count > 0
    return variables[:kept], entries[:kept]


@inner
def _normalise(entries: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Scale rows and then columns to unit length. Returns the lengths that they had."""
    rows, columns = np.full(entries.shape[1], 1e-18), np.empty(len(entries))
    for line in entries:
        for r in range(len(line)):
            rows[r] += line[r] * line[r]
    rows = np.sqrt(rows)
    inverse = 1.0 / rows
    for c in range(len(entries)):
        line, square = entries[c], 1e-30
        for r in range(len(line)):
            square += (line[r] * inverse[r]) ** 2
        columns[c] = np.sqrt(square)
        for r in range(len(line)):
            line[r] *= inverse[r] * (1.0 / np.sqrt(square))
    return rows, columns


@inner
def _sums(entries: np.ndarray, price: np.ndarray, reach: np.ndarray) -> np.ndarray:
    """(2, 5, R): over the columns that move a row down or up, their best and summed effect per price."""
    sums = np.zeros((2, 5, entries.shape[1]))
    for c in range(len(entries)):
        line, far = entries[c], reach[c]
        exact, sharp, smooth = (
            1.0 / (price[c] + 1e-4),
            1.0 / (price[c] + 0.05) ** 2,
            1.0 / (price[c] + 0.5) ** 2,
        )
        for side in range(2):
            sign, best = 2.0 * side - 1.0, sums[side, 0]
            for r in range(len(line)):
                best[r] = sign * line[r] * exact if sign * line[r] * exact > best[r] else best[r]
            first, second, third, fourth = sums[side, 1], sums[side, 2], sums[side, 3], sums[side, 4]
            for r in range(len(line)):
                effect = sign * line[r] if sign * line[r] > 0.0 else 0.0
                first[r] += effect * effect * sharp
                second[r] += effect * effect * smooth
                third[r] += effect * far
                fourth[r] += effect * effect
    return sums


@step
def _long_step(
    edges: np.ndarray, r: int, sign: float, far: float, price: np.ndarray, reach: np.ndarray, moved: np.ndarray
) -> float:
    """The cost of moving row `r` by `far` through its cheapest columns, with no regard for the other rows.

    `edges` is (W, R). `moved` (R + W) receives how far each row goes, and then each column.
    """
    rows, steps = moved[: edges.shape[1]], moved[edges.shape[1] :]
    fill(moved, 0.0)
    cost = 0.0
    for _ in range(_FLIPS):
        best, rate = -1, 1e-12
        for w in range(len(price)):
            if sign * edges[w, r] > rate * (price[w] + 1e-6) and steps[w] == 0.0:
                best, rate = w, sign * edges[w, r] / (price[w] + 1e-6)
        if best < 0:
            return np.inf
        steps[best] = min(far / (sign * edges[best, r]), reach[best])
        add(rows, steps[best], edges[best])
        cost += steps[best] * price[best]
        far -= steps[best] * sign * edges[best, r]
        if far < 1e-9:
            break
    return cost


@inner
def _long_steps(
    edges: np.ndarray, distance: np.ndarray, rooms: np.ndarray, rates: np.ndarray, prices: np.ndarray, out: np.ndarray
) -> None:
    """Each candidate's long step, the bounds that it would break, and what the worst would cost to mend."""
    moved, rows = np.empty(edges.shape[0] + edges.shape[1]), edges.shape[1]
    for r in range(distance.shape[1]):
        for side in range(2):
            cost = _long_step(edges, r, 2.0 * side - 1.0, distance[side, r], prices[0], prices[1], moved)
            square = mending = 0.0
            for i in range(rows):
                below, above = -moved[i] - rooms[0, i], moved[i] - rooms[1, i]
                if below > 1e-7 or above > 1e-7:
                    square += max(below, above) ** 2
                    mending = max(mending, below / rates[1, i] if below > above else above / rates[0, i])
            own = out[side, r]
            own[0], own[1], own[2], own[3] = _log(cost), square == 0.0, _log(np.sqrt(square)), _log(mending)
            own[4] = _log(cost + mending)


@inner
def _conflicts(matrix: Matrix, start: Start, candidates: np.ndarray, out: np.ndarray) -> None:
    """How much of a row's range a branching uses up, and how far it would violate rows if nothing else moved."""
    m = len(matrix.lhs)
    n = len(start.value) - m
    spare = np.full((2, m), np.nan)  # how far the bounds let a row's activity stay above lhs, and below rhs
    for r, j in enumerate(candidates):
        unit = matrix.unit[j]
        down = np.floor(start.value[j] * unit) / unit
        for side in range(2):
            target, conflict, excess = down + side / unit, 0.0, 0.0
            for p in range(matrix.columns.start[j], matrix.columns.start[j + 1]):
                i, a = matrix.columns.index[p], matrix.columns.value[p]
                if np.isnan(spare[0, i]):
                    least, most = activity_range(matrix.rows, start.lower, start.upper, i)
                    spare[0, i], spare[1, i] = most - matrix.lhs[i], matrix.rhs[i] - least
                rises = (a > 0.0) == (side == 1)
                used = abs(a * (target - (start.lower[j] if side else start.upper[j])))
                if spare[np.int64(rises), i] < np.inf:
                    conflict = max(conflict, used / max(spare[np.int64(rises), i], 1e-9))
                slack = matrix.rhs[i] + start.value[n + i] if rises else -start.value[n + i] - matrix.lhs[i]
                excess += max(abs(target - start.value[j]) - slack / abs(a), 0.0) * unit
            own = out[side, r]
            own[0], own[1], own[2] = 2.0 * min(conflict, 1.0), 2.0 * (conflict > 1.0 + 1e-7), np.log1p(excess)


@compiled
def _graph(matrix: Matrix, start: Start, candidates: np.ndarray, integer: np.ndarray) -> TableauGraph:
    n, k = len(integer), len(candidates)
    rows = _rows(matrix, start, candidates)
    variables, entries = _entries(matrix, start, rows)
    row_length, length = _normalise(entries)

    distance, typical_distance = np.empty((2, len(rows))), 0.0
    for r in range(k):
        unit = matrix.unit[rows[r]]
        fraction = start.value[rows[r]] * unit % 1.0
        distance[0, r], distance[1, r] = (
            fraction / (unit * row_length[r]),
            (1.0 - fraction) / (unit * row_length[r]),
        )
        typical_distance += np.log(0.5 / (unit * max(row_length[r], 1e-6))) / k
    typical_distance = np.exp(typical_distance)
    price, reach, logs, priced = np.empty(len(variables)), np.empty(len(variables)), 0.0, 0
    for c, j in enumerate(variables):
        price[c] = abs(start.reduced[j]) / length[c] if abs(start.reduced[j]) > 1e-9 else 0.0
        reach[c] = min((start.upper[j] - start.lower[j]) * length[c] / typical_distance, 1e3)
        logs, priced = (logs + np.log(price[c]), priced + 1) if price[c] > 0.0 else (logs, priced)
    typical_price = np.exp(logs / priced) if priced else 1e-3
    price /= typical_price
    sums = _sums(entries, price, reach)

    basic = np.zeros((2, len(rows), len(BASIC_FEATURES)), np.float32)
    rooms = np.empty((2, len(rows)))
    for r, j in enumerate(rows):
        scale = row_length[r] * typical_distance
        rooms[0, r], rooms[1, r] = (start.value[j] - start.lower[j]) / scale, (start.upper[j] - start.value[j]) / scale
        for side in range(2):
            own, far = basic[side, r], distance[side, r] / typical_distance if r < k else 1.0
            own[0], own[1], own[2], own[3] = r < k, side, j >= n, j < n and integer[j]
            own[4], own[5], own[6] = _log(far), _log(rooms[side, r]), _log(rooms[1 - side, r])
            own[7], own[8] = _log(far / sums[side, 0, r]), _log(far / np.sqrt(sums[side, 1, r]))
            own[9], own[10] = _log(far / np.sqrt(sums[side, 2, r])), _log(sums[side, 3, r] / far)
            own[11] = _log(sums[side, 4, r])

    # A column's relevance is its largest share in any candidate's smooth estimate.
    relevance, down, up = np.empty(len(variables)), 1.0 / (sums[0, 2] + 1e-30), 1.0 / (sums[1, 2] + 1e-30)
    for c in range(len(variables)):
        line, largest = entries[c], 1e-12
        for r in range(k):
            share = line[r] * line[r] * (up[r] if line[r] > 0.0 else down[r])
            largest = share if share > largest else largest
        relevance[c] = largest / (price[c] + 0.5) ** 2
    chosen = ascending(1.0 / relevance)[:_COLUMNS]
    nonbasic = np.zeros((max(len(chosen), 1), len(NONBASIC_FEATURES)), np.float32)
    edges = np.zeros((len(rows), len(nonbasic)), np.float32)
    kept, prices = np.empty((len(chosen), len(rows))), np.empty((2, len(chosen)))
    for w, c in enumerate(chosen):
        prices[0, w], prices[1, w] = price[c], reach[c]
        own, j = nonbasic[w], variables[c]
        own[0], own[1], own[2], own[3] = j >= n, j < n and integer[j], start.side[j], _log(price[c])
        own[4], own[5], own[6], own[7] = price[c] == 0.0, _log(reach[c]), _log(length[c]), _log(relevance[c])
        for r in range(len(rows)):
            edges[r, w] = kept[w, r] = entries[c, r]
    _long_steps(kept, distance[:, :k] / typical_distance, rooms, sums[:, 0], prices, basic[:, :, 12:])
    _conflicts(matrix, start, candidates, basic[:, :, 17:])
    return TableauGraph(basic, nonbasic, edges, typical_distance * typical_price * matrix.cost_unit)


def tableau_graph(node: Node) -> TableauGraph:
    """The node's graph. Where its basis cannot be factorised, the candidates stand alone."""
    start, k = node.derived(start_of), len(node.candidates)
    if start is not None and start.position[node.candidates].min() >= 0:
        return _graph(node.lp.derived(scaled), start, node.candidates, node.lp.types <= INTEGER)
    basic = np.zeros((2, k, len(BASIC_FEATURES)), np.float32)
    basic[:, :, 0] = basic[1, :, 1] = 1
    nonbasic = np.zeros((1, len(NONBASIC_FEATURES)), np.float32)
    return TableauGraph(basic, nonbasic, np.zeros((k, 1), np.float32), float(np.mean(node.pseudocosts)) + 1e-6)
