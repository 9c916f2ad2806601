from dataclasses import replace

import numpy as np
import pytest
from support import TINY, generate, matrix_of, walk

import expertgen
from expertgen.experts.policy import best, tied_best
from expertgen.experts.ties import TIES, inferences, levels_of, separated

pytestmark = pytest.mark.usefixtures("warm_workers")

SOURCE = "mknapsack:items=24,knapsacks=4"


@pytest.fixture(scope="module")
def nodes():
    return [node for node in walk(SOURCE, policy="most-fractional", limit=40) if len(node.candidates) > 2]


def test_inferences_count_the_variables_that_a_row_then_forbids(nodes):
    for node in nodes:
        a, expected = matrix_of(node.lp).toarray(), []
        for j in node.candidates:  # These rows only pack, so going down forbids nothing new.
            counts = []
            for side in (0, 1):
                lower, free = node.lower.copy(), node.upper > node.lower
                lower[j], free[j], rows = side, False, a[:, j] > 0
                room = np.maximum(node.lp.rhs - a @ lower, 0)[rows]
                counts.append((a[rows][:, free] > room[:, None]).sum() * side)
            expected.append(counts)
        np.testing.assert_array_equal(inferences(node), expected)
    assert len({int(count) for node in nodes for count in inferences(node)[:, 1]}) > 3


def squeezed(node, a, j, side):
    """How often a side of one of `j`'s rows, which the branching works against, has less room than another needs."""
    lower, upper, count = node.lower.copy(), node.upper.copy(), 0
    lower[j], upper[j] = node.child_bounds(j, side)
    for row, limit in zip([*a, *-a], [*node.lp.rhs, *-node.lp.lhs], strict=True):
        if row[j] * (2 * side - 1) > 0:
            own = np.flatnonzero(row)
            room = max(limit - row[own] @ np.where(row > 0, lower, upper)[own], 0)
            count += sum(abs(row[v]) * (upper[v] - lower[v]) > room + 1e-7 for v in own if v != j)
    return count


@pytest.mark.parametrize("family", ["integer-cover", "set-partition", "lot-sizing", "job-shop"])
def test_inferences_hold_for_general_integers_equalities_and_unbounded_variables(family):
    total = 0
    for node in walk(f"{family}:{TINY[family]}", limit=6):
        a = matrix_of(node.lp).toarray()
        expected = [[squeezed(node, a, j, side) for side in (0, 1)] for j in node.candidates]
        np.testing.assert_array_equal(inferences(node), expected)
        total += np.sum(expected)
    assert total > 0


def test_levels_number_the_distinct_claims_without_gaps(nodes):
    for node in nodes:
        claims = list(map(tuple, np.float32([TIES["inferences"](node), TIES["cheap"](node)]).T.tolist()))
        assert levels_of("inferences+cheap", node).tolist() == [sorted(set(claims)).index(own) for own in claims]


@pytest.mark.parametrize("ties", [*TIES, "inferences+cheap"])
@pytest.mark.parametrize("rule", ["eff-sb", "prune-sb", "lookahead-sb", "value-sb"])
def test_only_a_tie_changes_a_choice_and_labels_and_choices_agree(nodes, rule, ties):
    plain, policy = expertgen.load_policy(rule), expertgen.load_policy(f"{rule}:ties={ties}")
    for node in nodes[:12]:
        choice, tied = policy.label(node).choice, tied_best(plain.scores(node))
        assert policy(node) == node.candidates[choice]
        if rule in ("eff-sb", "prune-sb"):
            claims = np.float32([TIES[name](node) for name in ties.split("+")]).T.tolist()
            assert choice == max(np.flatnonzero(tied), key=claims.__getitem__)


@pytest.mark.parametrize("top", [0.0, 2.0, np.inf])
def test_tied_scores_are_ordered_whatever_their_size(nodes, top):
    solution = nodes[0].solution.copy()
    solution[nodes[0].candidates[:3]] = 0.1, 0.3, 0.5
    node = replace(nodes[0], solution=solution, candidates=nodes[0].candidates[:3])
    scores = separated(np.array([top, top, -1.0]), "fractional", node)
    assert (best(scores), scores[0] > scores[2]) == (1, True)


def test_a_dataset_records_its_ties_unless_they_are_the_default(tmp_path, cli):
    for name, rule in (("a", "eff-sb"), ("b", "eff-sb:ties=inferences+cheap")):
        generate(tmp_path / name, SOURCE, 30, expert=rule)
    plain, broken = (cli.json("inspect", tmp_path / name, "--verify") for name in "ab")
    assert "ties" not in plain["settings"]["expert"]
    assert (broken["origin"]["expert"], broken["verified"]) == ("eff-sb:ties=inferences+cheap", True)
    assert broken["statistics"]["ties"] < plain["statistics"]["ties"]
    assert "did you mean 'cheap'" in cli.refuses("solve", SOURCE, "--policy", "eff-sb:ties=inferences+chep")
