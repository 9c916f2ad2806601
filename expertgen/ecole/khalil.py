"""The 72 variable features of Khalil et al. (2016), with the values that Ecole gives them."""

import numpy as np

from expertgen.scip import calls
from expertgen.scip.reader import action_set, variables_of

_SPREAD = ("mean", "stddev", "min", "max")
STATIC = (
    *("obj_coef", "obj_coef_pos_part", "obj_coef_neg_part", "n_rows"),
    *(f"rows_deg_{name}" for name in _SPREAD),
    *(f"rows_{sign}_coefs_{name}" for sign in ("pos", "neg") for name in ("count", *_SPREAD)),
)
DYNAMIC = (
    *("slack", "ceil_dist", *(f"pseudocost_{name}" for name in ("up", "down", "ratio", "sum", "product"))),
    *(f"n_cutoff_{side}{kind}" for kind in ("", "_ratio") for side in ("up", "down")),
    *(f"rows_dynamic_deg_{name}" for name in (*_SPREAD, "mean_ratio", "min_ratio", "max_ratio")),
    *(f"coef_{sign}_rhs_ratio_{end}" for sign in ("pos", "neg") for end in ("min", "max")),
    *(f"{a}_coef_{b}_coef_ratio_{end}" for a in ("pos", "neg") for b in ("pos", "neg") for end in ("min", "max")),
    *(f"active_coef_weight{w}_{name}" for w in (1, 2, 3, 4) for name in ("count", "sum", *_SPREAD)),
)


def _ratio(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return np.divide(a, b, out=np.zeros(np.broadcast(a, b).shape), where=b != 0)


class _Columns:
    """The entries of some variables' columns, and reductions over each column's entries where `mask` is set."""

    def __init__(self, variables: np.ndarray) -> None:
        columns, self._size = calls.words("SCIPvarGetCol", variables), len(variables)
        self._owner, self.rows, self.values = calls.lists(
            "SCIPcolGetNNonz", "SCIPcolGetRows", "SCIPcolGetVals", columns
        )
        self.all = np.ones(len(self.rows), bool)

    def reduce(self, operation: np.ufunc, start: float, values: np.ndarray, mask: np.ndarray) -> np.ndarray:
        result = np.full(self._size, start)
        operation.at(result, self._owner[mask], values[mask])
        return result

    def ends(self, values: np.ndarray, mask: np.ndarray, least: float, most: float) -> list[np.ndarray]:
        return [self.reduce(np.minimum, least, values, mask), self.reduce(np.maximum, most, values, mask)]

    def statistics(self, values: np.ndarray, mask: np.ndarray, last_only: bool = False) -> list[np.ndarray]:
        """Count, mean, deviation, minimum and maximum; all 0 for a column without such entries.

        As in Ecole, the maximum is never below 0, and `last_only` takes the deviation of the last entry alone.
        """
        count = self.reduce(np.add, 0.0, mask * 1.0, mask)
        mean = _ratio(self.reduce(np.add, 0.0, values * 1.0, mask), count)
        positions = np.arange(len(values), dtype=float)
        counted = (
            mask & (positions == self.reduce(np.maximum, -1.0, positions, mask)[self._owner]) if last_only else mask
        )
        deviation = np.sqrt(_ratio(self.reduce(np.add, 0.0, (values - mean[self._owner]) ** 2, counted), count))
        least, most = self.ends(values * 1.0, mask, np.inf, 0.0)
        return [count, mean, deviation, np.where(count > 0, least, 0.0), most]


def static_features(scip: int) -> np.ndarray:
    """(n, 18), taken at the root."""
    variables = variables_of(scip)
    columns, cost = _Columns(variables), calls.reals("SCIPvarGetObj", variables)
    degrees = columns.statistics(calls.integers("SCIProwGetNNonz", columns.rows), columns.all)
    positive, negative = (columns.statistics(columns.values, sign * columns.values > 0) for sign in (1, -1))
    return np.column_stack([cost, np.maximum(cost, 0), np.minimum(cost, 0), *degrees, *positive, *negative])


def _history(scip: int, variables: np.ndarray) -> list[np.ndarray]:
    value = calls.reals("SCIPvarGetLPSol", variables)
    below = value - np.floor(value + 1e-6)
    down, up = calls.by_direction("SCIPgetVarPseudocost", variables, scip).T * (below, 1 - below)
    least, most = np.sort(np.maximum([down, up], 1e-5), axis=0)
    cutoffs = calls.by_direction("SCIPvarGetCutoffSum", variables).T[::-1]
    shares = _ratio(cutoffs, calls.by_direction("SCIPvarGetNBranchings", variables, real=False).T[::-1])
    return [np.minimum(below, 1 - below), 1 - below, up, down, least / most, up + down, up * down, *cutoffs, *shares]


def dynamic_features(scip: int, variables: np.ndarray, static: np.ndarray, infinity: float) -> np.ndarray:
    """(k, 54) for these variables, whose static features are `static`."""
    columns, features = _Columns(variables), _history(scip, variables)
    a, (rows, row_of) = columns.values, np.unique(columns.rows, return_inverse=True)
    _, mean, deviation, least, most = columns.statistics(calls.integers("SCIProwGetNLPNonz", columns.rows), columns.all)
    at_root = static[:, [STATIC.index(f"rows_deg_{name}") for name in ("mean", "min", "max")]].T
    now = np.array([mean, least, most])
    features += [mean, deviation, least, most, *_ratio(now, at_root + now)]

    lhs, rhs = (calls.bounds(f"SCIProwGet{side}", rows, infinity)[row_of] for side in ("Lhs", "Rhs"))
    for wanted in (True, False):
        (low_a, high_a), (low_b, high_b) = (
            columns.ends(
                _ratio(entry, np.abs(a) + np.abs(side)), np.isfinite(side) & ((side >= 0) == wanted), 1.0, -1.0
            )
            for entry, side in ((a, rhs), (-a, -lhs))
        )
        features += [np.minimum(low_a, low_b), np.maximum(high_a, high_b)]

    owner, members, entries = calls.lists("SCIProwGetNNonz", "SCIProwGetCols", "SCIProwGetVals", rows)
    unfixed = np.isin(calls.integers("SCIPcolGetVarProbindex", members), action_set(scip, pseudo=True))
    parts = np.maximum(entries, 0), np.minimum(entries, 0), np.abs(entries) * unfixed
    positive, negative, of_unfixed = (np.bincount(owner, part, len(rows))[row_of] for part in parts)
    for total, mask in ((positive, a > 0), (a - negative, a > 0), (a - positive, a < 0), (negative, a < 0)):
        features += columns.ends(_ratio(a, total), mask, 1.0, 0.0)

    activity = calls.reals("SCIPgetRowActivity", rows, scip)[row_of]
    active = (calls.integers("SCIProwGetLPPos", rows)[row_of] >= 0) & (
        np.abs(activity - [lhs, rhs]).min(axis=0) <= 1e-9
    )
    inverses = (1 / np.where(total != 0, total, 1.0) for total in (positive - negative, of_unfixed))
    for weight in (np.ones(len(a)), *inverses, np.abs(calls.reals("SCIProwGetDualsol", rows))[row_of]):
        count, *spread = columns.statistics(weight * np.abs(a), active, last_only=True)
        features += [columns.reduce(np.add, 0.0, weight, active), count * spread[0], *spread]
    return np.column_stack(features)
