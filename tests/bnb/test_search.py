"""The search itself, from SCIP's roots, against HiGHS."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from support import TINY, UNAIDED, scipy_optimum, scipy_value, walk

from expertgen.bnb import pseudocosts
from expertgen.bnb.rule import PROBING
from expertgen.bnb.search import Method, TreeSearch
from expertgen.bnb.state import ASKING, FINISHED, PAUSED
from expertgen.lp.claims import TOTAL
from expertgen.tree.cutoff import closes, rule_at
from expertgen.tree.debug_solution import debug_solution
from expertgen.tree.node import INTEGER

METHODS = {
    "default": Method(),
    "depth-first": Method(is_depth_first=True),
    "short-dives": Method(dive=2),
    "unshrunken": Method(shrinks=False),
    "factors": Method(most_entries=0),
    "bare": Method(0, fixes=False, propagates=False, most_entries=0),
}
SOURCES = [f"{family}:{size}" for family, size in TINY.items()] + ["cauctions:items=70,bids=350"]


@cache
def root_of(source):
    """Without a cutoff, and with the value and solution of HiGHS."""
    for root in walk(source, "scip", limit=1, scip_params=UNAIDED):
        root = replace(root, primal_bound=np.inf, incumbent=None)
        return root, *scipy_optimum(root.lp, root.lower, root.upper, integral=True)
    return pytest.skip("SCIP solves it at the root")


@pytest.mark.parametrize("source", SOURCES)
def test_every_method_finds_the_optimum_of_highs_and_never_drops_it(source):
    root, best, solution = root_of(source)
    for name, method in METHODS.items():
        with debug_solution(dict(zip(root.lp.names, np.round(solution, 10), strict=True))):
            search = TreeSearch(root, method)
            assert search.advance(PROBING) == FINISHED
        assert root.lp.cost @ search.new_solution == pytest.approx(best, rel=1e-6, abs=1e-6), name
        assert search.closed_bound.exact <= best + 1e-6 * max(abs(best), 1.0)
        assert (search.tree.totals[TOTAL.products] > 0) <= (method.most_entries > 0)


@pytest.mark.parametrize("method", METHODS)
def test_a_paused_search_has_a_valid_bound_and_goes_on_to_the_same_tree(method):
    root, best, _ = root_of("portfolio:assets=6,scenarios=25,violations=5")
    whole, paused = (TreeSearch(root, replace(METHODS[method], logs=True)) for _ in range(2))
    whole.advance(PROBING)
    while paused.advance(PROBING, paused.branchings + 3) == PAUSED:
        assert root.lp_value - 1e-9 <= paused.bound().exact <= best + 1e-9
    assert paused.tree.log[: paused.branchings].tolist() == whole.tree.log[: whole.branchings].tolist()
    assert (paused.bound(), paused.branchings > 10) == (paused.closed_bound, True)


def test_long_dives_on_one_tableau_stay_exact_and_need_no_other_solver():
    root = root_of(SOURCES[-1])[0]
    search, depths = TreeSearch(root, Method(is_depth_first=True, lowers_cutoff=False)), []
    while search.advance(branchings=400) == ASKING:
        node = search.node(root)
        if search.branchings % 20 == 0:
            assert scipy_value(node.lp, node.lower, node.upper) == pytest.approx(node.lp_value, rel=1e-9)
        depths.append(node.depth)
        search.branch(int(node.candidates[0]))
    assert (max(depths) > 15, search.state["sparse_pivots"] < search.pivots / 10, search.fallbacks) == (True, True, 0)


def test_highs_takes_the_lps_that_are_in_doubt():
    root, best, _ = root_of("portfolio:assets=6,scenarios=25,violations=5")
    search = TreeSearch(replace(root, basis=np.roll(root.basis, 1)), Method())
    assert (search.advance(PROBING), search.fallbacks > 0) == (FINISHED, True)
    assert root.lp.cost @ search.new_solution == pytest.approx(best)


def test_a_root_that_highs_finds_infeasible_gives_no_solution():
    root = root_of(SOURCES[-1])[0]
    search = TreeSearch(replace(root, lower=root.upper), Method())
    assert (search.advance(PROBING), search.new_solution, search.bound().exact) == (FINISHED, None, np.inf)


@pytest.mark.parametrize("part", ["fixes", "propagates"])
def test_fixing_and_propagation_tighten_integer_variables_only(part):
    root, best, _ = root_of(SOURCES[-1])
    root, counts = replace(root, primal_bound=best + 0.002 * abs(best)), []
    for is_on in (False, True):
        search = TreeSearch(root, replace(METHODS["bare"], **{part: is_on}))
        most = 0
        while search.advance(branchings=8) == ASKING:
            node = search.node(root)
            changed = (node.lower != root.lower) | (node.upper != root.upper)
            assert np.all(node.lp.types[changed] <= INTEGER)
            most = max(most, changed.sum() - node.depth)
            search.branch(int(node.candidates[0]))
        counts.append(most)
    assert counts[0] == 0 < counts[1]


def test_a_gain_that_stopped_at_the_gap_never_lowers_a_pseudocost():
    table, first, halves = pseudocosts.new_table(2), np.array([0]), np.full((1, 2), 0.5)
    pseudocosts.observe_all(table, first, np.array([[4.0, 1.0]]), halves, np.inf)
    pseudocosts.observe_all(table, first, np.array([[np.inf, 3.0]]), halves, 2.0)
    pseudocosts.observe_all(table, first, np.array([[np.inf, np.nan]]), halves, np.inf)
    assert pseudocosts.rates_of(table, np.arange(2)).tolist() == [[8.0, 3.0]] * 2


def test_the_leaf_of_the_optimum_closes_however_much_its_relaxed_lp_gains():
    root = root_of(f"lot-sizing:{TINY['lot-sizing']}")[0]
    search = TreeSearch(root, Method())
    search.advance(PROBING)
    shifted = replace(root, lp=replace(root.lp, file_offset=-root.lp.file_scale * search.primal_bound))
    again = TreeSearch(shifted, Method())
    assert (again.advance(PROBING), again.fallbacks) == (FINISHED, 0)
    assert closes(rule_at(shifted), again.primal_bound, again.bound())
