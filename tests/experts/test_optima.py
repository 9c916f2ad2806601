"""No tolerance of ours loses an optimum, at any scale of the objective."""

import subprocess
import sys
from collections import Counter
from dataclasses import replace

import numpy as np
import pyscipopt
import pytest
from scaled_models import Scaled, checked_kernel_solve, checked_solve
from support import SHARED, UNAIDED, needs_shared, solve

import expertgen
from expertgen.bnb import search
from expertgen.strong.oracle import Oracle
from expertgen.tree import cutoff
from expertgen.tree.debug_solution import LostOptimum


@pytest.mark.parametrize(
    ("policy", "seeds"), [("quick", range(400)), ("quick:subtree=0", range(400, 550))], ids=["searching", "probing"]
)
def test_quick_finds_the_optimum_of_enumeration_and_never_drops_it(policy, seeds):
    totals = Counter()
    for seed in seeds:
        loss, counts = checked_solve(seed, policy)
        assert loss == 0, seed
        totals.update(counts)
    assert min(totals["decisions"], totals["checked"]) > len(seeds)
    assert (totals["closed"] > len(seeds) / 2) == (policy == "quick")


def test_the_kernel_engine_finds_the_optimum_of_enumeration_and_never_drops_it():
    totals = Counter()
    for seed in range(300):
        loss, counts = checked_kernel_solve(seed)
        assert loss == 0, seed
        totals.update(counts)
    assert (totals["decisions"] > 3000, totals["checked"] > 150) == (True, True)


def test_the_check_catches_a_search_that_closes_too_much(monkeypatch):
    def loose(node):
        return cutoff.rule_at(node)._replace(objective_step=0.0, tie=1e-3 * abs(node.lp_value))

    monkeypatch.setattr(search, "rule_at", loose)
    with pytest.raises(LostOptimum):
        list(map(checked_solve, range(60)))


def test_the_check_catches_a_childs_bound_that_is_too_high(monkeypatch):
    probe = Oracle.probe

    def boastful(self, *arguments):
        found = probe(self, *arguments)
        return found._replace(safe_bounds=found.safe_bounds + 3 * np.abs(found.gains))

    monkeypatch.setattr(Oracle, "probe", boastful)
    with pytest.raises(LostOptimum):
        [checked_solve(seed, "quick:subtree=0") for seed in range(60)]


def test_the_textbook_search_tells_large_objectives_apart():
    cases = [case for case in map(Scaled, range(150)) if case.size >= 1e6 and case.is_whole and case.price is None]
    assert {1e6, 1e12} <= {case.size for case in cases}
    for case in cases:
        found = solve(case.model(), "textbook", "eff-sb")
        assert found["objective"] == pytest.approx(case.sense * float(case.optimum()[1]) + case.offset, abs=0.1, rel=0)


def test_a_solution_that_beats_a_large_primal_bound_by_one_counts():
    case = next(case for case in map(Scaled, range(999)) if case.size == 1e10 and case.is_whole and not case.price)
    best = case.sense * float(case.optimum()[1]) + case.offset
    for engine, options in (("textbook", {}), ("scip", {"scip_params": UNAIDED | {"misc/scaleobj": False}})):
        found = solve(case.model(), engine, "eff-sb", primal_bound=best - case.sense, **options)
        assert (found["status"], found["objective"]) == ("optimal", pytest.approx(best, abs=0.1, rel=0))
        assert found["objective_tolerance"] < 0.1


def test_a_node_that_holds_the_next_better_value_stays_open():
    node = expertgen.Environment("textbook").reset("knapsack-small")[0]
    for size in 10.0 ** np.arange(13):
        for feastol in (1e-9, 1e-6, 1e-4):
            cost = node.lp.cost * size / abs(node.lp_value)
            lp = replace(node.lp, cost=cost, objective_step=1.0, integrality=feastol)
            rule = cutoff.rule_at(replace(node, lp=lp, lp_value=size - 1, primal_bound=size))
            limit, noise = cutoff.cutoff_below(rule, size), 4 * np.spacing(size)
            assert not cutoff.closes(rule, limit, cutoff.Bound(size - 1 + noise, size - 1 + noise))
            assert cutoff.closes(rule, limit, cutoff.Bound(size - noise, size * (1 - 2 * feastol)))


@needs_shared
@pytest.mark.parametrize(
    ("name", "parameters", "right"),
    [
        ("large-objective", {}, 1200090),
        ("tight-feastol", {"numerics/feastol": 1e-9}, 609),
        ("equality-knapsack", {}, 374155),
    ],
)
def test_files_whose_optimum_is_one_better_than_another_solution(name, parameters, right):
    model = pyscipopt.Model()
    model.hideOutput()
    model.readProblem(str(SHARED / f"faults/{name}.lp"))
    model.setParams(parameters)
    counts = expertgen.attach(model)
    model.optimize()
    assert (round(model.getObjVal()), counts.decisions > 0) == (right, True)


@needs_shared
def test_a_node_that_is_one_better_at_ten_digits():
    assert subprocess.check_output([sys.executable, SHARED / "faults/one-better.py"], text=True) == "10000000897\n"
