"""Small models with rounded numbers, which are feasible only within a tolerance, or only just not."""

from itertools import combinations

import numpy as np
import pyscipopt
import scipy.optimize

KINDS = ("shares", "bounds", "equality", "penalty")


class Rounded:
    """Choose `k` of `n` suppliers, for the least worst risk. Each takes a `k`-th, written with 5 to 9 digits.

    `shares` caps what each takes, `bounds` does so by the variable's bound, and `equality` fixes it. `penalty` lets
    a shortfall be bought, so dearly that mending the rounding would change the optimum.
    """

    def __init__(self, seed):
        random = np.random.default_rng(seed)
        self.kind, self.digits = KINDS[seed % 4], 5 + seed // 4 % 5
        self.k, self.n = int(random.choice([3, 3, 6, 7])), int(random.integers(9, 12))
        self.share = np.floor(10**self.digits / self.k) / 10**self.digits
        self.risks = random.integers(1, 100, (5, self.n))

    def model(self):
        model = pyscipopt.Model()
        model.hideOutput()
        worst = model.addVar("worst", obj=1)
        x = [model.addVar(f"x{j}", ub=self.share if self.kind == "bounds" else None) for j in range(self.n)]
        y = [model.addVar(f"y{j}", vtype="B") for j in range(self.n)]
        for taken, chosen in zip(x, y, strict=True):
            cap = (0.5 if self.kind == "bounds" else self.share) * chosen
            model.addCons(taken == cap if self.kind == "equality" else taken <= cap)
        bought = model.addVar("bought", obj=1e8) if self.kind == "penalty" else 0
        model.addCons(pyscipopt.quicksum(x) + bought == 1)
        model.addCons(pyscipopt.quicksum(y) <= self.k)
        for risk in self.risks.tolist():
            model.addCons(pyscipopt.quicksum(r * taken for r, taken in zip(risk, x, strict=True)) <= worst)
        return model

    @property
    def shortfall(self):
        return 1 - self.k * self.share

    def optimum(self):
        """By enumeration, where the shortfall is forgiven."""
        return min(self.risks[:, chosen].sum(axis=1).max() for chosen in combinations(range(self.n), self.k)) / self.k


def relaxed_value(node, variable, side, tolerance=1e-6):
    """A child's value with rows and bounds wider by the tolerance, by SciPy's copy of HiGHS."""
    lower, upper, lp = node.lower.copy(), node.upper.copy(), node.lp
    lower[variable], upper[variable] = node.child_bounds(variable, side)

    def wider(bounds, sign, relative=True):
        return bounds + sign * tolerance * np.where(relative & np.isfinite(bounds), np.maximum(1, np.abs(bounds)), 1)

    matrix = scipy.sparse.csr_array((lp.data, lp.indices, lp.indptr), (len(lp.lhs), len(lp.cost))).toarray()
    rows, sides = np.vstack([matrix, -matrix]), np.concatenate([wider(lp.rhs, 1), -wider(lp.lhs, -1)])
    bounds = np.column_stack([wider(lower, -1, lp.types > 1), wider(upper, 1, lp.types > 1)])
    options = {"presolve": False, "primal_feasibility_tolerance": 1e-10}
    kept = np.isfinite(sides)
    result = scipy.optimize.linprog(lp.cost, rows[kept], sides[kept], bounds=bounds, options=options)
    return result.fun if result.status == 0 else np.inf
