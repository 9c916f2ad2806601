"""Small seeded models, each with one thing that a branching rule which prunes could get wrong."""

import numpy as np
import pyscipopt
from pyscipopt import quicksum
from support import BARE, UNAIDED, NoNeighbours


def _dot(weights, variables):
    return quicksum(w * x for w, x in zip(weights.tolist(), variables, strict=True))


def _knapsacks(model, random, kind="B", upper=1, items=26):
    """Profits are whole numbers in half of the models, where SCIP rounds its cutoff."""
    weights = random.integers(1, 60, (random.integers(3, 6), items))
    profits = weights.mean(axis=0) + random.uniform(0, 20, items)
    x = [model.addVar(vtype=kind, ub=upper, lb=-1 if upper > 1 and j % 3 == 0 else 0) for j in range(items)]
    for row in weights:
        model.addCons(_dot(row, x) <= int(row.sum()) * upper // 3)
    model.setObjective(_dot(profits.round() if random.random() < 0.5 else profits, x) + 7.5, "maximize")
    return x


def general_integers(model, random):
    _knapsacks(model, random, "I", 5, 18)


def equalities(model, random):
    x = [model.addVar(vtype="I", ub=2, obj=cost) for cost in random.integers(1, 9, 11).tolist()]
    for row in random.integers(0, 40, (3, len(x))):
        over, under = (model.addVar(obj=5, ub=random.choice([2, 50])) for _ in range(2))
        model.addCons(_dot(row, x) + under - over == int(row.sum()))


def big_m(model, random):
    """Jobs on one machine, for the least weighted lateness."""
    lengths, big = random.integers(2, 20, 7).tolist(), 10.0 ** random.integers(3, 6)
    starts = [model.addVar(lb=release, obj=random.uniform(1, 5)) for release in random.integers(0, 30, 7).tolist()]
    for i, j in zip(*np.triu_indices(len(starts), 1), strict=True):
        is_first = model.addVar(vtype="B")
        model.addCons(starts[i] + lengths[i] <= starts[j] + big * (1 - is_first))
        model.addCons(starts[j] + lengths[j] <= starts[i] + big * is_first)


def rounded(model, random):
    """Thirds and sevenths, written with eight digits, that must make a whole."""
    x = _knapsacks(model, random)
    for parts in (3, 7):
        share = np.floor(1e8 / parts) / 1e8
        chosen = random.choice(len(x), parts + 5, replace=False)
        taken = [model.addVar(obj=random.uniform(-9, 0)) for _ in chosen]
        for amount, j in zip(taken, chosen, strict=True):
            model.addCons(amount <= share * x[j])
        model.addCons(quicksum(taken) == 1)


def indicators(model, random):
    x = _knapsacks(model, random)
    for j in random.choice(len(x), 6, replace=False):
        model.addConsIndicator(_dot(random.integers(0, 9, len(x)), x) <= int(random.integers(25, 45)), x[j])


def lazy(model, random):
    _knapsacks(model, random, items=34)
    model.setParam("misc/usesymmetry", 0)
    NoNeighbours(model)


class Columns(pyscipopt.Pricer):
    """Hands out held-back columns of a set cover, whatever their price, a few at each call."""

    def __init__(self, rows, columns):
        self.rows, self.columns = rows, columns

    def pricerredcost(self):
        for cost, covered in self.columns[:25]:
            variable = self.model.addVar(vtype="B", obj=cost, pricedVar=True)
            for i in covered:
                self.model.addConsCoeff(self.model.getTransformedCons(self.rows[i]), variable, 1)
        del self.columns[:25]
        return {"result": pyscipopt.SCIP_RESULT.SUCCESS}

    pricerfarkas = pricerredcost


def pricer(model, random):
    model.setParams(BARE)
    rows = [model.addCons(model.addVar(vtype="B", obj=9) >= 1, modifiable=True) for _ in range(25)]
    columns = [(1 + random.random(), random.choice(25, 5, replace=False)) for _ in range(50)]
    model.includePricer(Columns(rows, columns), "columns", "")


def objective_limit(model, random):
    """The limit is just short of the optimum, or just beyond it."""
    _knapsacks(model, random)
    twin = pyscipopt.Model(sourceModel=model, origcopy=True)
    twin.hideOutput()
    twin.optimize()
    model.setObjlimit(twin.getObjVal() + random.choice([-5, -0.01, 0.01]))


KINDS = (general_integers, equalities, big_m, rounded, indicators, lazy, pricer, objective_limit)


def built(seed):
    """That model and its parameters. Half of them go without presolve, cuts and heuristics."""
    model, parameters = pyscipopt.Model(), UNAIDED if seed // len(KINDS) % 2 else {}
    model.hideOutput()
    model.setParams(parameters)
    KINDS[seed % len(KINDS)](model, np.random.default_rng(seed))
    return model, parameters


def solved(seed, prepare=lambda model: None):
    """That model's optimum as a minimum, or inf."""
    model = built(seed)[0]
    prepare(model)
    model.optimize()
    if model.getStatus() == "infeasible":
        return np.inf
    assert model.getStatus() == "optimal"
    return model.getObjVal() * (-1 if model.getObjectiveSense() == "maximize" else 1)
