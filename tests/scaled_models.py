"""Seeded models whose objectives run from 1e-6 to 1e12, and whose optimum is known by enumeration.

Their solutions differ in the last digits of a large objective, which is where a relative tolerance loses one.
"""

from contextlib import ExitStack
from functools import cache
from unittest import mock

import numpy as np
import pyscipopt
from pyscipopt import quicksum
from support import BARE, UNAIDED

import expertgen
from expertgen.engines.search import NODE_ORDERS, Settings
from expertgen.evaluate.play import run_policy
from expertgen.experts.race import Race
from expertgen.tree.cutoff import Bound, closes, cutoff_below, rule_at
from expertgen.tree.debug_solution import debug_solution
from expertgen.tree.node import Informed

_NO_CUTS = {"separating/maxroundsroot": 0, "separating/maxrounds": 0, "presolving/maxrestarts": 0}
SETTINGS = ({}, _NO_CUTS, BARE, UNAIDED)


@cache
def _points(upper, count):
    return np.indices([upper + 1] * count).reshape(count, -1).T.copy()


class Scaled:
    """Multiple knapsack rows over 14 to 16 binary or 8 general integer variables, in a quarter of them with one row
    that a continuous variable can widen at a price.
    """

    def __init__(self, seed):
        random = np.random.default_rng(seed)
        self.upper, n = (1, int(random.integers(14, 17))) if random.random() < 0.7 else (3, 8)
        self.weights = random.integers(10, 60, (int(random.integers(2, 5)), n))
        self.limits = (self.weights.sum(axis=1) * self.upper * random.uniform(0.35, 0.55)).astype(int)
        self.size = 10.0 ** random.integers(-6, 13)
        self.is_whole = self.size >= 100 and random.random() < 0.6
        spread = random.integers(0, 12, n) if self.is_whole else random.uniform(0, min(12, self.size / 20), n)
        self.profits = self.size / 10 + spread
        self.price = float(spread.max() / 7 + self.size / 200) if random.random() < 0.25 else None
        self.offset = float(random.choice([0, 0, 7, 0.5, -self.size, 1e6]))
        self.sense = int(random.choice([-1, 1]))  # 1 to maximise the profit, and -1 to minimise its negative
        feastol = float(random.choice([1e-6, 1e-6, 1e-7, 1e-9, 1e-5]))
        self.parameters = SETTINGS[random.integers(len(SETTINGS))] | {"numerics/feastol": feastol}
        # SCIP loses optima by itself in four ways, whatever branches. These lines keep it from doing so.
        if self.size <= 1e-3:  # Its LP solver takes a reduced cost of 1e-7 as zero.
            self.parameters["numerics/dualfeastol"] = 1e-10
        if self.size >= 1e9:  # It scales the objective, and rounds costs that agree to nine digits.
            self.parameters["misc/scaleobj"] = False
        if min(100 * feastol, 1e-4) < 1e-15 * self.size:  # The margin of an integral objective's cutoff rounds away.
            self.profits += 0.5
        if self.size >= 1e11:  # Its presolve takes such costs as equal.
            self.parameters["presolving/maxrounds"] = 0

    def model(self):
        model = pyscipopt.Model()
        model.hideOutput()
        x = [model.addVar(f"x{j}", vtype="I", ub=self.upper) for j in range(len(self.profits))]
        extra = 0 if self.price is None else model.addVar("extra")
        for i, row in enumerate(self.weights.tolist()):
            model.addCons(quicksum(w * own for w, own in zip(row, x, strict=True)) - extra * (i == 0) <= self.limits[i])
        profit = quicksum(p * own for p, own in zip(self.profits.tolist(), x, strict=True)) - (self.price or 0) * extra
        model.setObjective(self.sense * profit + self.offset, "maximize" if self.sense > 0 else "minimize")
        return model

    def profit(self, points):
        """Of (p, n) integer points, with all the digits that matter; -inf for an infeasible one."""
        excess = points @ self.weights.T - self.limits
        fine = 0 if self.price is None else np.longdouble(self.price) * np.maximum(excess[:, 0], 0)
        is_feasible = (excess[:, int(self.price is not None) :] <= 0).all(axis=1)
        return np.where(is_feasible, points @ self.profits.astype(np.longdouble) - fine, -np.inf)

    def optimum(self):
        """The best solution by name, and its profit."""
        points = _points(self.upper, len(self.profits))
        profits = self.profit(points)
        best = points[profits.argmax()]
        values = {f"x{j}": float(value) for j, value in enumerate(best)}
        return values | {"extra": float(max(best @ self.weights[0] - self.limits[0], 0))}, profits.max()

    def loss(self, model, best):
        """By how much the solved model's solution is worse than the best, beyond SCIP's epsilon and float64."""
        values = {variable.name: model.getVal(variable) for variable in model.getVars()}
        found = self.profit(np.rint([[values[f"x{j}"] for j in range(len(self.profits))]]).astype(np.int64))[0]
        noise = 0.0 if self.is_whole and self.price is None else 2e-9 + 3e-14 * abs(float(best))
        return max(float(best - found) - noise, 0.0)


def held_back(seed):
    share = [Race._share, lambda *_: 0.0, lambda *_: 0.002][seed % 3]
    stack = ExitStack()
    stack.enter_context(mock.patch.object(Race, "_share", share))
    stack.enter_context(mock.patch("expertgen.experts.race._SHORTEST_TURN", 0))
    return stack


def has_closed(move):
    """Whether a search of ours closed the node or the whole tree."""
    if not isinstance(move, Informed):
        return False
    node = move.node
    cutoff = node.primal_bound if move.solution is None else cutoff_below(rule_at(node), node.lp.cost @ move.solution)
    return any(closes(rule_at(node), cutoff, Bound(*bound)) for bound in (move.bound, move.tree_bound))


def checked_solve(seed, policy="quick"):
    """Solve that model under the check of prunings. Returns the loss, and counts that show what the solve tested.

    The race would end every one of these at the root, so it gets no work in a third of them, and little in another.
    """
    case, agent, moves = Scaled(seed), expertgen.load_policy(policy), []
    (values, best), model, move = case.optimum(), case.model(), agent.move
    agent.move = lambda node: moves.append(move(node)) or moves[-1]
    model.setParams(case.parameters)
    counts = expertgen.attach(model, agent)
    with debug_solution(values) as known, held_back(seed):
        model.optimize()
    assert model.getStatus() == "optimal"
    closed = sum(has_closed(told) for told in moves)
    return case.loss(model, best), {"decisions": counts.decisions, "closed": closed, "checked": known.nodes}


def checked_kernel_solve(seed, policy="pscost"):
    """The same on the kernel engine, in both orders by turns."""
    case, order = Scaled(seed), NODE_ORDERS[seed % 2]
    (values, best), instance = case.optimum(), expertgen.load_instance(case.model())
    settings = Settings("kernel", scip_params=case.parameters, protocol="stock", node_order=order)
    with debug_solution(values) as known:
        run = run_policy(instance, expertgen.load_policy(policy), settings, 0)
    assert run.result.status == "optimal"
    error = abs(float(case.sense * best + case.offset - run.result.objective))
    noise = run.result.objective_tolerance + 3e-14 * (abs(float(best)) + abs(case.offset))
    return max(error - noise, 0.0), {"decisions": run.decisions, "checked": known.nodes}
