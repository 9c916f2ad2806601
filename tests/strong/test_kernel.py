from dataclasses import replace
from functools import cache

import numpy as np
import pytest
import scipy.sparse
from support import BARE, KNAPSACK, PORTFOLIO, TINY, assert_gains, matrix_of, scipy_gains, scipy_value, walk

import expertgen
from expertgen.base.stopping import watched
from expertgen.lp import claims
from expertgen.lp.lu import factorise
from expertgen.lp.matrix import scaled
from expertgen.problems.instance import Instance
from expertgen.problems.problem import Builder
from expertgen.strong import oracle
from expertgen.strong.kernel import Plan, Request, plan_for, queue_for
from expertgen.strong.oracle import Oracle, children_of, start_of
from expertgen.strong.score import NO_SCORE
from expertgen.strong.shape import shape_of
from expertgen.strong.sweep import take_in
from expertgen.tree.node import BASIC

KERNELS = {  # the form, the most columns, and the pivots that count as long
    "square": ("square", 10**6, 1000),
    "tall": ("tall", 10**6, 1000),
    "overflowing": ("square", 10**6, 1),
    "tall-lacking-columns": ("tall", 6, 1000),
    "part": ("part", 6, 0),
    "sparse": None,
}


def force(monkeypatch, name):
    def plan(matrix, start, _children):
        if KERNELS[name] is None or start.has_free:
            return None
        form, columns, long = KERNELS[name]
        shape = shape_of(matrix, start, columns)
        return Plan(form, shape, long) if len(shape.basic) and len(shape.nonbasic) else None

    monkeypatch.setattr("expertgen.strong.kernel.plan_for", plan)
    return Oracle("kernel")


@pytest.fixture(params=KERNELS)
def kernel(request, monkeypatch):
    return force(monkeypatch, request.param)


def random_instance(seed, magnitudes):
    """Feasible and bounded by construction, with free variables, ranges, equalities and general integers."""
    random = np.random.RandomState(seed)
    m, n = random.randint(3, 14), random.randint(5, 16)
    matrix = random.randint(-3, 5, (m, n)) * (random.random_sample((m, n)) < 0.6).astype(float)
    integer, point = random.random_sample(n) < 0.7, random.randint(-6, 7, n) / 2
    lower = np.where(random.random_sample(n) < 0.25, -np.inf, np.floor(point) - random.randint(0, 3, n))
    upper = np.where(random.random_sample(n) < 0.25, np.inf, np.ceil(point) + random.randint(0, 3, n))
    if magnitudes:  # coefficients from 1e-4 to 1e6
        units = np.where(integer, 1.0, 10.0 ** random.randint(-2, 3, n))
        matrix *= 10.0 ** random.randint(-2, 4, (m, 1)) * units
        point, lower, upper = point / units, lower / units, upper / units
    size, activity = np.abs(matrix).max(axis=1), matrix @ point
    slack = random.choice([0, 0, 0.5, 2, np.inf], (2, m)) * np.maximum(size, 1e-4)  # many zeros: degenerate
    duals = random.randint(-2, 3, m) / np.maximum(size, 1e-4)
    duals[np.isinf(slack[(duals < 0) * 1, np.arange(m)])] = 0
    reduced = random.randint(-2, 3, n) * 1.0
    reduced[np.isinf(np.where(reduced > 0, lower, upper))] = 0
    builder = Builder()
    x = builder.variables("x", matrix.T @ duals + reduced, lower, upper, integer)
    for i in range(m):
        builder.row(x, matrix[i], activity[i] - slack[0, i], activity[i] + slack[1, i])
    return Instance.from_problem(f"random-{seed}", builder.build())


@cache
def random_nodes(magnitudes):
    walks = (walk(random_instance(seed, magnitudes), policy="random", limit=3) for seed in range(70))
    return [(node, scipy_gains(node)) for nodes in walks for node in nodes]


@pytest.mark.parametrize("magnitudes", [False, True], ids=["degenerate", "badly-scaled"])
def test_gains_of_random_lps_are_those_of_highs(kernel, magnitudes):
    infeasible = 0
    for node, expected in random_nodes(magnitudes):
        assert_gains(kernel.gains(replace(node)), expected, node)
        infeasible += np.isinf(expected).sum()
    assert kernel.children > 500
    assert infeasible > 20
    assert kernel.fallbacks < 0.05 * kernel.children


@pytest.mark.parametrize("family", TINY)
def test_gains_of_every_family_are_those_of_highs(kernel, family):
    nodes = [node for i in range(3) for node in walk(expertgen.load_instance(f"{family}:{TINY[family]}", i), limit=7)]
    for node in nodes[::4]:
        some = np.arange(len(node.candidates))[-6:]
        assert_gains(kernel.gains(node)[some], scipy_gains(node, some), node)
    assert (kernel.children > 0, kernel.fallbacks) == (True, 0)


def test_long_solves_on_a_wide_lp_are_right(kernel):
    (node,) = walk("yang-setpack:rows=150,cols=500", limit=1)
    some = np.arange(8)
    assert_gains(kernel.gains(node, some), scipy_gains(node, some), node)
    assert (kernel.pivots > 50 * kernel.children, kernel.fallbacks) == (True, 0)


@pytest.mark.parametrize("form", ["square", "tall"])
@pytest.mark.parametrize("family", TINY)
def test_the_dense_kernel_leaves_few_children_to_the_sparse_one(family, form, monkeypatch):
    nodes = [node for i in range(3) for node in walk(expertgen.load_instance(f"{family}:{TINY[family]}", i), limit=4)]
    dense = force(monkeypatch, form)
    monkeypatch.setattr("expertgen.strong.kernel.sparse_sweep", lambda *_: None)
    for node in nodes:
        dense.gains(node)
    assert dense.fallbacks <= 0.03 * dense.children > 0


def test_a_part_of_a_facilities_lp_proves_many_children_of_the_whole(monkeypatch):
    nodes = walk("facilities:customers=75,facilities=75", limit=2)
    monkeypatch.setattr("expertgen.strong.kernel.sparse_sweep", lambda *_: None)
    part = Oracle()
    for node in nodes:
        assert plan_for(scaled(node.lp), start_of(node), 2 * len(node.candidates)).form == "part"
        assert_gains(part.gains(node), Oracle("solver").gains(node), node)
    assert part.fallbacks < 0.6 * part.children


def test_a_large_lps_few_children_are_solved_once_for_gains_and_leaves(monkeypatch):
    (node,) = walk("facilities:customers=75,facilities=75", limit=1)
    gains = Oracle().gains(node, np.arange(2))
    assert_gains(gains, Oracle("solver").gains(node, np.arange(2)), node)
    monkeypatch.delattr(oracle, "children_of")
    assert oracle.outcome_of(node, node.candidates[1])[0] == gains[1].tolist()


@pytest.mark.parametrize(("source", "form"), [("cauctions", "square"), ("indset", "tall"), (KNAPSACK, None)])
def test_the_kernel_follows_the_lps_shape(source, form):
    (node,) = walk(source, limit=1)
    plan = plan_for(scaled(node.lp), start_of(node), 2 * len(node.candidates))
    assert (plan and plan.form) == form


def test_a_solution_that_gains_nothing_settles_every_child_that_holds_it(monkeypatch):
    (node,) = walk("cauctions:items=30,bids=100", limit=1)
    node = replace(node, lp=replace(node.lp, cost=0.0 * node.lp.cost, offset=0.0), lp_value=0.0)
    together, apart = force(monkeypatch, "sparse"), Oracle()
    assert_gains(together.gains(node), scipy_gains(node), node)
    for position in range(len(node.candidates)):
        apart.gains(node, np.array([position]))
    assert together.pivots < 0.7 * apart.pivots


def test_gains_are_not_clipped_at_scips_cutoff():
    nodes = walk(KNAPSACK, "scip", limit=12, scip_params=BARE)
    gains = [Oracle().gains(node) for node in nodes]
    assert any(np.any(np.isfinite(own) & (own > node.gap)) for own, node in zip(gains, nodes, strict=True))
    for own, node in zip(gains, nodes, strict=True):
        assert_gains(own, scipy_gains(node), node)


def test_integral_variables_have_children_too(kernel):
    (node,) = walk(KNAPSACK, limit=1)
    at_zero = np.flatnonzero(node.solution == 0)
    forced = [scipy_value(node.lp, np.eye(len(node.lower))[j], node.upper) - node.lp_value for j in at_zero]
    assert_gains(kernel.of_variables(node, at_zero)[0], np.column_stack([np.full(len(forced), np.inf), forced]), node)
    assert kernel.fallbacks == 0


@pytest.mark.parametrize("method", ["kernel", "solver"])
def test_a_pivot_limit_gives_marked_lower_bounds(method):
    (node,) = walk(PORTFOLIO, limit=1)
    exact, (gains, limited) = Oracle().gains(node), Oracle(method).of_variables(node, node.candidates, 1)
    assert limited.any()
    assert np.all(gains <= exact + 1e-6)
    assert_gains(gains[~limited], exact[~limited], node)


@pytest.mark.parametrize("damage", ["count", "vertex"])
def test_a_basis_that_is_not_the_nodes_goes_to_the_solver(damage):
    first, other = walk(PORTFOLIO, limit=6)[::5]
    node, kernel = replace(first, basis=other.basis if damage == "vertex" else first.basis * 0), Oracle()
    assert_gains(kernel.gains(node), scipy_gains(node), node)
    assert kernel.fallbacks == kernel.children
    assert_gains(children_of(node, node.candidates[0]).gains, scipy_gains(node, [0])[0], node)


def test_children_keep_their_true_value_where_the_node_stopped_short_of_its_optimum():
    (true,) = walk(PORTFOLIO, limit=1)
    cost = true.lp.cost - 0.3 * (true.solution == 0) * (true.lp.cost > 0) - 0.01 * (true.solution == 0)
    node = replace(true, lp=replace(true.lp, cost=cost))  # The same vertex and value, no longer optimal.
    expected = scipy_gains(node)
    assert expected.min() < -1e-3
    assert_gains(Oracle().gains(node), expected, node)


def dense(triangle):
    start, index, value = triangle.lines
    return scipy.sparse.csr_array((value, index, start), shape=(len(start) - 1,) * 2).toarray() + np.eye(len(start) - 1)


@pytest.mark.parametrize("source", ["yang-setpack:rows=80,cols=150", "indset:nodes=150", PORTFOLIO])
def test_the_factors_multiply_to_the_basis(source):
    (node,) = walk(source, limit=1)
    matrix, m = scaled(node.lp), len(node.duals)
    factor = watched(factorise, matrix, node.basis == BASIC)
    columns = np.hstack([matrix_of(node.lp).toarray() * matrix.unit[:-m] / matrix.unit[-m:, None], np.eye(m)])
    lower, upper = dense(factor.lower_rows), dense(factor.upper_rows)
    assert np.array_equal(np.tril(lower), dense(factor.lower).T)
    assert np.array_equal(np.triu(upper), dense(factor.upper).T)
    np.testing.assert_allclose(lower @ upper / factor.inverse[:, None], columns[factor.row][:, factor.head], atol=1e-12)


def test_the_check_accepts_a_true_answer_and_doubts_every_false_one():
    (node,) = walk(PORTFOLIO, limit=1)
    matrix, start, variable = scaled(node.lp), start_of(node), node.candidates[0]
    children, n = children_of(node, variable), len(node.lower)
    upper = np.where(np.arange(n) == variable, 0.0, node.upper)
    solved = oracle.vertex_at(node.lp, node.lower, upper, children.bases[0], node.lp_value + children.gains[0]).known[
        start_of
    ]

    def verdict(point, duals, claim):
        changes = [
            claims.Changes(np.arange(len(values), dtype=np.uint32), values, np.array([len(values)]))
            for values in (point.value[:n], -duals.reduced[n:])
        ]
        queue = queue_for(matrix, start, Request(node.candidates, np.arange(1)))
        take_in(matrix, start, queue, NO_SCORE, 0, 0, claims.Answer(*changes), claim)
        return queue.statuses[0, 0]

    assert verdict(solved, solved, claims.OPTIMAL) == claims.OPTIMAL
    assert verdict(start, solved, claims.OPTIMAL) == claims.DOUBT  # not feasible in the child
    assert verdict(solved, start, claims.OPTIMAL) == claims.DOUBT  # the duals prove too little
    assert verdict(solved, solved, claims.INFEASIBLE) == claims.DOUBT
    assert verdict(solved._replace(value=solved.value * np.nan), solved, claims.OPTIMAL) == claims.DOUBT


@pytest.mark.parametrize("by_solver", [False, True])
def test_childrens_solutions_and_reduced_costs_are_those_of_their_own_lps(by_solver):
    (node,) = walk("yang-setcover:rows=60,cols=150", limit=1)
    if by_solver:
        node.remember(start_of, None)
    for variable, gains in zip(node.candidates, scipy_gains(node, np.arange(5)), strict=False):
        children = children_of(node, variable)
        np.testing.assert_allclose(children.solutions @ node.lp.cost, node.lp_value + gains)
        for side, (solution, reduced) in enumerate(zip(children.solutions, children.reduced_costs, strict=True)):
            assert solution[variable] == side
            reduced[variable] = 0.0
            assert reduced.max() > 1
            assert max(reduced[solution > 1e-9].max(), -reduced[solution < 1 - 1e-9].min()) < 1e-7
