from dataclasses import replace

import numpy as np
import pytest
from support import KNAPSACK, PORTFOLIO, matrix_of, scipy_gains, walk

from expertgen.features.candidates import candidate_features, tree_features
from expertgen.features.columns import BASIC, CANDIDATE, TREE
from expertgen.features.tableau import tableau_graph


def test_candidate_features_are_what_their_names_say():
    node = walk(PORTFOLIO, limit=9)[-1]
    a, x = matrix_of(node.lp).toarray(), node.solution[node.candidates]
    own, unit = a[:, node.candidates], (a / np.linalg.norm(a, axis=1, keepdims=True))[:, node.candidates]
    activity = a @ node.solution
    tight = np.isclose(activity, node.lp.lhs) | np.isclose(activity, node.lp.rhs)
    expected = {
        "fraction": x,
        "fractionality": np.minimum(x, 1 - x),
        "pseudocost_gain_down": node.pseudocosts[:, 0] * x,
        "pseudocost_gain_up": node.pseudocosts[:, 1] * (1 - x),
        "locks_down": 1,  # its scenario's row
        "locks_up": 1,  # the cardinality row
        "objective": 0,
        "column_entries": 2,
        "column_mean": unit.sum(axis=0) / 2,
        "column_max": unit.max(axis=0),
        "tight_rows": (own[tight] != 0).sum(axis=0),
        "dual_weight": np.abs(node.duals) @ own / np.sqrt(6),
    }
    for name, column in zip(CANDIDATE._fields, candidate_features(node).T, strict=True):
        np.testing.assert_allclose(column, expected[name], rtol=1e-5, err_msg=name)


def test_tree_features_are_what_their_names_say():
    node = walk(KNAPSACK, limit=60, primal_bound=100.0)[-1]
    found = dict(zip(TREE._fields, tree_features(node, (0.1, 0.0)), strict=True))
    assert found["gap"] == pytest.approx(-100 - node.lp_value)
    assert found["relative_gap"] == pytest.approx(1 + 100 / node.lp_value)
    assert (found["depth"], found["tree_size"], found["a0"]) == (node.depth, 119, 0.1)


def test_the_long_step_bounds_the_gain_from_below_and_is_it_where_it_breaks_no_bound():
    exact = 0
    for node in walk(KNAPSACK, limit=25):
        graph, gains = tableau_graph(node), scipy_gains(node).T
        own = dict(zip(BASIC._fields, np.moveaxis(graph.basic[:, : len(node.candidates)], 2, 0), strict=True))
        bound, unclipped = np.exp(own["long_step"]) * graph.unit, np.abs(own["long_step"]) < 6.9
        assert np.all((bound <= gains * (1 + 1e-3))[unclipped])
        assert np.all(np.isinf(gains[own["is_infeasible"] > 0]))
        feasible = unclipped & (own["long_step_is_feasible"] > 0)
        np.testing.assert_allclose(bound[feasible], gains[feasible], rtol=1e-3)
        exact += feasible.sum()
    assert exact > 10


def test_the_tableau_graph_does_not_depend_on_the_objectives_unit():
    (node,) = walk(PORTFOLIO, limit=1)
    dearer = replace(node, lp=replace(node.lp, cost=node.lp.cost * 1024), lp_value=node.lp_value * 1024)
    first, second = tableau_graph(node), tableau_graph(dearer)
    np.testing.assert_allclose(first.basic, second.basic, atol=1e-5)
    assert second.unit == pytest.approx(1024 * first.unit)


def test_a_smaller_tableau_graph_is_the_leading_part_of_a_larger():
    (node,) = walk("setcover:rows=150,cols=400", limit=1)
    k, small, large = len(node.candidates), tableau_graph(node, 5, 20), tableau_graph(node, 5, 200)
    assert (small.edges.shape, large.edges.shape) == ((k + 5, 20), (k + 5, 200))
    np.testing.assert_array_equal(small.edges, large.edges[:, :20])
    assert len(tableau_graph(node, 4096, 20).edges) <= len(node.lp.lhs)
