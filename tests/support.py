"""What several test files need."""

import csv
import json
import subprocess
import sys
from itertools import islice
from pathlib import Path

import numpy as np
import pyscipopt
import pytest
import scipy.optimize
import scipy.sparse

import expertgen

ROOT = Path(__file__).resolve().parents[1]
SHARED = ROOT.parent / "shared"
COMMAND = [sys.executable, "-m", "expertgen"]

needs_shared = pytest.mark.skipif(not SHARED.is_dir(), reason="the shared instances are not beside the checkout")

# SCIP solves small instances at the root unless it does without these.
BARE = {"presolving/maxrounds": 0, "separating/maxroundsroot": 0}
# Without heuristics the search itself must find the optimum, so a wrong reduction loses it.
UNAIDED = BARE | {
    name: -1 for name in pyscipopt.Model().getParams() if name.startswith("heur") and name.endswith("/freq")
}
KNAPSACK = "knapsack-medium:rows=20,cols=30,density=0.15"
PORTFOLIO = "portfolio:assets=6,scenarios=25,violations=5"

TINY = {
    "setcover": "rows=80,cols=60,density=0.1,max_cost=3",
    "cauctions": "items=30,bids=100",
    "knapsack-small": "rows=15,cols=30,density=0.2",
    "knapsack-medium": "rows=15,cols=25,density=0.2",
    "knapsack-large": "rows=15,cols=25,density=0.2",
    "lot-sizing": "periods=10",
    "big-bucket": "periods=4,products=2",
    "matching": "nodes=60,edges=150",
    "max-coverage": "elements=80,sets=30,budget=4,density=0.12",
    "portfolio": "assets=5,scenarios=20,violations=4",
    "fixed-charge-flow": "nodes=8,edges=18,commodities=2",
    "yang-setcover": "rows=100,cols=80",
    "yang-setpack": "rows=40,cols=60",
    "indset": "nodes=50",
    "facilities": "customers=10,facilities=10",
    "cauctions-200x1000": "items=30,bids=120",
    "mknapsack": "items=12,knapsacks=3",
    "assignment": "jobs=8,agents=3",
    "set-partition": "rows=12,cols=50,max_size=5",
    "integer-cover": "rows=3,cols=6,density=0.7,most=4",
    "network-design": "nodes=4,chords=1",
    "job-shop": "jobs=3,machines=2",
}


def shared_files(pattern):
    return [pytest.param(path, id=path.name) for path in sorted(SHARED.glob(pattern))]


def walk(source, engine="textbook", policy="pscost", limit=None, **options):
    """The nodes of one episode."""

    def episode():
        rule = expertgen.load_policy(policy)
        with expertgen.Environment(engine, **options) as environment:
            node = environment.reset(source)[0]
            while node is not None:
                yield node
                node = environment.step(rule(node))[0]

    return list(islice(episode(), limit))


def solve(source, engine="textbook", policy="pa-la-sb", **options):
    """The `info` at the end of one episode."""
    rule = expertgen.load_policy(policy)
    with expertgen.Environment(engine, **options) as environment:
        node, _, _, done, info = environment.reset(source)
        while not done:
            node, _, _, done, info = environment.step(rule(node))
    return info


def untimed(result):
    return {key: value for key, value in result.items() if not key.endswith("seconds")}


def matrix_of(lp):
    return scipy.sparse.csr_array((lp.data, lp.indices, lp.indptr), (len(lp.lhs), len(lp.cost)))


def scipy_optimum(lp, lower, upper, integral=False):
    """The value and solution by SciPy's own copy of HiGHS, from scratch and through none of our code."""
    rows = scipy.optimize.LinearConstraint(matrix_of(lp), lp.lhs, lp.rhs)
    if np.any(lower > upper):
        return np.inf, None
    result = scipy.optimize.milp(
        lp.cost,
        constraints=rows,
        bounds=scipy.optimize.Bounds(lower, upper),
        integrality=(lp.types <= 1) * int(integral),
        options={"mip_rel_gap": 0, "presolve": False},
    )
    assert result.status in (0, 2), result.message
    return (result.fun + lp.offset, result.x) if result.status == 0 else (np.inf, None)


def scipy_value(lp, lower, upper, integral=False):
    return scipy_optimum(lp, lower, upper, integral)[0]


def scipy_gains(node, positions=None):
    gains = []
    for variable in node.candidates if positions is None else node.candidates[positions]:
        down, up = node.upper.copy(), node.lower.copy()
        down[variable], up[variable] = np.floor(node.solution[variable]), np.ceil(node.solution[variable])
        gains.append([scipy_value(node.lp, node.lower, down), scipy_value(node.lp, up, node.upper)])
    return np.array(gains) - node.lp_value


def assert_gains(found, expected, node):
    np.testing.assert_allclose(found, expected, rtol=1e-6, atol=1e-6 * max(1.0, abs(node.lp_value)))


def generate(out, source=KNAPSACK, samples=60, **options):
    defaults = {"engine": "textbook", "episode_samples": 12, "jobs": 1}
    return expertgen.generate_dataset(source, out, samples, **defaults | options)


def command(*arguments, **options):
    """Run the command line in a process of its own."""
    done = subprocess.run([*COMMAND, *map(str, arguments)], capture_output=True, text=True, timeout=300, **options)
    assert "Traceback" not in done.stderr, done.stderr
    return done


class Cli:
    """Runs the command line in this process."""

    def __init__(self, capfd):
        self._capfd = capfd

    def __call__(self, *arguments):
        from expertgen.cli import run

        self._capfd.readouterr()
        code = run([str(argument) for argument in arguments])
        out, err = self._capfd.readouterr()
        assert "Traceback" not in err
        return code, out, err

    def json(self, *arguments):
        code, out, err = self(*arguments, "--json")
        assert code == 0, err
        return json.loads(out)

    def refuses(self, *arguments):
        """The one line with which bad input is refused."""
        code, out, err = self(*arguments)
        assert (code, out, err.count("\n")) == (2, "", 1), err
        return err


def optimum_of(source):
    problem = expertgen.load_instance(source).problem
    return problem.lp.in_file_sense(scipy_value(problem.lp, problem.lower, problem.upper, integral=True))


TEXTBOOK = "--engine", "textbook", "--jobs", 1


def rows_of(path):
    return list(csv.DictReader(path.read_text().splitlines()))


def knapsack_model(rng, items=14):
    """A user's generator. Its names repeat and have spaces, and its values have all their digits."""
    weights, model = rng.integers(1, 100, (4, items)), pyscipopt.Model("my knapsack")
    model.hideOutput()
    x = [model.addVar(f"item {j // 2}", vtype="B", obj=weights[:, j].mean() + 30 * rng.random()) for j in range(items)]
    for row in weights.tolist():
        model.addCons(pyscipopt.quicksum(w * own for w, own in zip(row, x, strict=True)) <= sum(row) // 2)
    model.addObjoffset(7.0)
    model.setMaximize()
    return model


def budgets(rng, name="project", spread=0.05):
    """The same projects, under budgets that vary."""
    fixed = np.random.default_rng(0)
    costs = fixed.integers(1, 1000, (5, 30))
    values = costs.mean(axis=0) * np.exp(fixed.normal(0, 0.15, 30)) + 100
    model = pyscipopt.Model()
    model.hideOutput()
    chosen = [model.addVar(f"{name}{j}", vtype="B", obj=value) for j, value in enumerate(values)]
    for row in costs.tolist():
        budget = int(sum(row) * (0.4 + spread * rng.uniform(-1, 1)))
        model.addCons(pyscipopt.quicksum(cost * x for cost, x in zip(row, chosen, strict=True)) <= budget)
    model.setMaximize()
    return model


class NoNeighbours(pyscipopt.Conshdlr):
    """A lazy constraint in Python: no two variables in a row are both 1."""

    def __init__(self, model):
        self.x = model.getVars()
        model.includeConshdlr(self, "no-neighbours", "", enfopriority=-1, chckpriority=-1, needscons=False)

    def _violated(self, solution):
        values = [self.model.getSolVal(solution, x) for x in self.x]
        return [j for j in range(len(values) - 1) if values[j] + values[j + 1] > 1.5]

    def conscheck(self, constraints, solution, *_):
        return {
            "result": pyscipopt.SCIP_RESULT.INFEASIBLE if self._violated(solution) else pyscipopt.SCIP_RESULT.FEASIBLE
        }

    def consenfolp(self, *_):
        for j in (violated := self._violated(None)):
            self.model.addCons(self.x[j] + self.x[j + 1] <= 1)
        return {"result": pyscipopt.SCIP_RESULT.CONSADDED if violated else pyscipopt.SCIP_RESULT.FEASIBLE}

    consenfops = consenfolp

    def conslock(self, constraint, kind, positive, negative):
        for x in self.x:
            self.model.addVarLocksType(self.model.getTransformedVar(x), kind, positive + negative, positive + negative)
