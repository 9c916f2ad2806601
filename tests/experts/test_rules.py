from dataclasses import replace

import numpy as np
import pytest
from support import BARE, KNAPSACK, PORTFOLIO, scipy_gains, scipy_optimum, solve, walk

import expertgen
from expertgen.experts.policy import best
from expertgen.experts.rules import FULL_STRONG_BRANCHING, RULES, read_rule, rule_text
from expertgen.strong.formula import last_refresh
from expertgen.tree.leaves import BOUNDED, INFEASIBLE, INTEGRAL, Leaves

INF = np.inf


@pytest.fixture(scope="module")
def root():
    return walk(PORTFOLIO, limit=1)[0]


@pytest.fixture
def scores(root):
    def of(rule, gains, gap=INF, **changes):
        node = replace(root, candidates=root.candidates[: len(gains)], lp_value=0.0, primal_bound=gap)
        return expertgen.load_policy(rule).score(replace(node, **changes), np.array(gains, float))

    return of


def test_the_papers_first_example_overestimated_gains(scores):
    gains = [(0.6, 1.8), (0.9, 1.0)]
    assert [best(scores(rule, gains, 1.0)) for rule in ("def-sb", "eff-sb", "eff-sb-37")] == [0, 1, 1]


def test_the_papers_second_and_third_examples_an_infeasible_child(scores):
    gains = [(0.7, 0.9), (0.6, INF)]
    assert best(scores("def-sb", gains, 1.0)) == 1
    assert scores("eff-sb", gains, 1.0) ** 2 == pytest.approx([0.63, 0.6])
    assert scores("eff-sb", gains, 1.1) ** 2 == pytest.approx([0.63, 0.66])
    assert scores("eff-sb-37", gains, 1.0) == pytest.approx([0.83, 0.86], abs=0.005)


def test_the_papers_fourth_example_the_pruning_rule_jumps(scores):
    gains = [(0.6, 1.8), (0.9, 1.0)]
    assert [best(scores("prune-sb", gains, gap)) for gap in (1.0, 1.001)] == [1, 0]
    assert scores("prune-sb", gains, 1.001)[1] ** 2 == pytest.approx(0.9)


@pytest.mark.parametrize("rule", FULL_STRONG_BRANCHING)
def test_infinite_sides_rank_by_their_number_and_then_by_the_finite_side(scores, rule):
    assert np.argsort(scores(rule, [(1e9, 1e9), (0.0, INF), (INF, 2.0), (INF, INF)])).tolist() == [0, 1, 2, 3]


def test_the_lowest_index_wins_a_tie():
    assert [best(np.array([1.0, 2.0, 2.0 + step])) for step in (1e-9, 1e-8)] == [1, 2]


@pytest.mark.parametrize(
    ("counts", "expected"),
    [
        ({(INFEASIBLE, 1): 9}, [(0, 0)] * 3),
        ({(INFEASIBLE, 1): 9, (INTEGRAL, 0): 3, (BOUNDED, 0): 18}, [(0.075, 0), (0, 0.06), (0.075, 0)]),
        ({(INFEASIBLE, 1): 10, (BOUNDED, 0): 290}, [(0.15, 0), (0, 0.14), (0, 0.14)]),
    ],
)
def test_last_assignment_exponents(root, counts, expected):
    leaves = Leaves((3, *leaf, 0) for leaf, count in counts.items() for _ in range(count))
    found = [
        RULES[rule].exponents(replace(root, leaves=leaves, tree_size=61)) for rule in ("la-sb", "r-la-sb", "pa-la-sb")
    ]
    np.testing.assert_allclose(found, expected)
    assert RULES["r-la-sb"].exponents(replace(root, leaves=leaves, tree_size=49)) == (0, 0)


def test_exponents_are_refreshed_after_each_multiple_of_fifty():
    assert [last_refresh(size, 50) for size in (49, 51, 99, 101)] == [1, 51, 51, 101]


def test_groups_of_variables_have_their_own_exponents(root, scores):
    names = [f"{'ab'[int(j == root.candidates[1])]}_{j}" for j in range(len(root.lower))]
    lp = replace(root.lp, names=tuple(names))
    first, second = lp.groups[root.candidates[:2]]
    leaves = Leaves([(3, INFEASIBLE, 0, first)] * 10 + [(3, INFEASIBLE, 1, second)] * 10)
    state = {"lp": lp, "leaves": leaves, "tree_size": 51}
    assert scores("la-sb", [(1, 4)] * 2, **state) == pytest.approx([4**0.7] * 2)
    assert scores("la-sb:grouped=true", [(1, 4)] * 2, **state) == pytest.approx([4**0.85, 4**0.7])


def test_the_schedule_moves_the_exponents_as_the_gap_closes(scores):
    found = [scores("def-sb-37:schedule=0.1", [(1, 4)], bound, lp_value=100.0)[0] for bound in (INF, 100 / 0.95, 100)]
    assert found == pytest.approx([4**0.5, 4**0.6, 4**0.7])


def test_a_pruned_child_can_be_worth_more_than_the_gap(scores):
    assert scores("eff-sb:pruned=4", [(1, 0.25), (0.99, 0.25)], 1.0) ** 2 == pytest.approx([1, 0.2475])


def test_eff_card_finds_the_row_and_follows_the_branchings(root):
    assert RULES["eff-card"].exponents(root) == pytest.approx((20 / 100, 5 / 100))
    lower, upper = root.lower.copy(), root.upper.copy()
    lower[:2], upper[2:5] = 1, 0
    assert RULES["eff-card"].exponents(replace(root, lower=lower, upper=upper)) == pytest.approx((17 / 80, 3 / 80))
    with pytest.raises(expertgen.InputError, match="cardinality row"):
        solve(KNAPSACK, policy="eff-card")


@pytest.mark.parametrize(
    "rule",
    [
        *FULL_STRONG_BRANCHING,
        "eff-sb:pruned=2,a1=0.3",
        "lookahead-sb",
        "eff-sb:ties=fractional",
        "value-sb:lookahead=0",
    ],
)
@pytest.mark.parametrize("gap", [None, 0.0])
def test_choice_only_mode_makes_the_labels_choice_from_fewer_pivots(rule, gap):
    chooser, labeller = expertgen.load_policy(rule), expertgen.load_policy(rule)
    for source in (KNAPSACK, PORTFOLIO, "indset:nodes=80"):
        for node in walk(source, limit=50, primal_gap=gap):
            assert chooser(node) == node.candidates[labeller.label(node).choice]
    assert 0 < chooser.oracle.pivots < labeller.oracle.pivots


@pytest.mark.parametrize("engine", ["textbook", "scip"])
@pytest.mark.parametrize(
    ("reliable", "full"), [("def-rb", "def-sb"), ("eff-rb-37", "eff-sb-37"), ("pa-la-rb", "pa-la-sb")]
)
def test_without_reliable_pseudocosts_an_rb_rule_builds_its_sb_rules_tree(engine, reliable, full):
    options = {"scip_params": BARE} if engine == "scip" else {}
    unlimited = f"{reliable}:reliability=inf,max_candidates=inf,max_pivots=inf"
    trees = [[(n.number, n.lp_value) for n in walk(PORTFOLIO, engine, rule, **options)] for rule in (unlimited, full)]
    assert trees[0] == trees[1]
    assert len(trees[0]) > 5


def test_reliability_marks_its_estimates_and_keeps_its_candidate_limit():
    rule, nodes = expertgen.load_policy("def-rb:reliability=2,max_candidates=3"), walk(PORTFOLIO, limit=40)
    labels = [rule.label(node) for node in nodes]
    exact = [int((~label.estimated).all(axis=1).sum()) for label in labels]
    assert (exact[0], max(exact), min(exact)) == (3, 3, 0)
    for node, label in zip(nodes, labels, strict=True):
        np.testing.assert_allclose(
            label.lp_gains[~label.estimated], rule.oracle.gains(node)[~label.estimated], atol=1e-9
        )


def test_lookahead_without_its_second_step_is_the_plain_rule_and_with_it_is_not():
    trees = [
        [n.lp_value for n in walk(KNAPSACK, policy=rule, primal_gap=0)]
        for rule in ("pa-la-sb", "lookahead-sb:discount=0", "lookahead-sb")
    ]
    assert trees[0] == trees[1] != trees[2]


@pytest.mark.parametrize(("engine", "options"), [("textbook", {}), ("scip", {"scip_params": BARE})])
def test_lookahead_scores_are_those_of_two_levels_of_scipys_lps(engine, options):
    rule, compared = expertgen.load_policy("lookahead-sb:asymmetry=none,shortlist=99,discount=0.3"), 0

    def mean(gains, gap):
        useful = np.minimum(np.maximum(gains, 1e-6), gap)
        return useful.min(axis=-1) ** 0.3 * useful.max(axis=-1) ** 0.7

    # The children must have unique optima, since the second step depends on the vertex.
    for node in walk(KNAPSACK, engine, limit=1, primal_gap=0.2, **options):
        gains = scipy_gains(node)
        for k, side in np.argwhere(gains < node.gap):
            lower, upper, variable = node.lower.copy(), node.upper.copy(), node.candidates[k]
            lower[variable] = upper[variable] = side
            value, x = scipy_optimum(node.lp, lower, upper)
            candidates = np.flatnonzero((node.lp.types <= 1) & (np.abs(x - np.rint(x)) > 1e-6))
            child = replace(node, lower=lower, upper=upper, solution=x, candidates=candidates, lp_value=value)
            gains[k, side] += 0.3 * (mean(scipy_gains(child), child.gap).max() if len(candidates) else child.gap)
            compared += 1
        np.testing.assert_allclose(rule.scores(node), mean(gains, node.gap), rtol=1e-5)
    assert compared >= 10


def test_a_rule_file_holds_a_rule(tmp_path):
    score = replace(RULES["pa-la-rb"], a_min=0.1, grouped=True, max_pivots=INF)
    (tmp_path / "rule.toml").write_text(rule_text("pa-la-rb", score))
    assert read_rule(tmp_path / "rule.toml") == score
    assert expertgen.load_policy(f"{tmp_path}/rule.toml:eta=0.3").score == replace(score, eta=0.3)


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda node, gains: [1.0], "shape"),
        (lambda node, gains: gains[:, 0] * np.nan, "NaN"),
        (lambda node, gains: 1 / 0, "ZeroDivisionError"),
    ],
)
def test_a_faulty_custom_expert_is_named(root, function, message):
    with pytest.raises(expertgen.InputError, match=message):
        expertgen.load_policy(function)(root)


def test_a_custom_expert_cannot_change_what_is_stored(root):
    def vandal(node, gains):
        gains[:], node.solution[:] = -1, -1
        return np.arange(len(gains))

    label = expertgen.load_policy(vandal).label(root)
    assert (label.choice, label.lp_gains.min() >= 0, root.solution.min() > -1e-9) == (
        len(root.candidates) - 1,
        True,
        True,
    )
