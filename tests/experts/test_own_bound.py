import numpy as np
import pytest
from support import BARE, TINY, scipy_value, walk

import expertgen
from expertgen.engines.search import Settings
from expertgen.evaluate.play import run_policy

AUCTION = f"cauctions:{TINY['cauctions']}"
RULES = ["eff-sb-37", "pa-la-sb", "prune-sb", "lookahead-sb", "value-sb", "eff-rb-37"]


def solve(rule, source=AUCTION, index=0, **settings):
    return run_policy(
        expertgen.load_instance(source, index), expertgen.load_policy(rule), Settings(**settings), 0
    ).result


def optimum(source, index=0):
    problem = expertgen.load_instance(source, index).problem
    return scipy_value(problem.lp, problem.lower, problem.upper, integral=True)


@pytest.mark.parametrize("gains", ["kernel", "solver"])
def test_the_bound_is_the_least_integral_child_so_far(gains):
    expert, least, lowered = expertgen.load_policy("eff-sb:own_bound=true", gains), np.inf, 0
    for node in walk(AUCTION, "textbook", limit=12):
        for variable, side in np.ndindex(len(node.lower), 2):
            if variable in node.candidates:
                lower, upper = node.lower.copy(), node.upper.copy()
                lower[variable], upper[variable] = node.child_bounds(variable, side)
                value = scipy_value(node.lp, lower, upper)
                if value < least and value == pytest.approx(scipy_value(node.lp, lower, upper, integral=True), 1e-9):
                    least = value
        expected = min(least, node.primal_bound) if node.lp_value < least - 1e-6 else node.primal_bound
        assert expert.label(node).bound == pytest.approx(expected)
        lowered += expected < node.primal_bound
    assert lowered


@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize("search", [{"engine": "scip", "scip_params": BARE}, {"protocol": "paper", "primal_gap": 0.2}])
def test_choices_alone_are_those_of_the_labels(rule, search):
    chooser, labeller = (expertgen.load_policy(rule + ":own_bound=true" * ("engine" in search)) for _ in range(2))
    with expertgen.Environment(node_limit=41, **search) as environment:
        node, bounds = environment.reset(AUCTION)[0], set()
        while node is not None:
            label, action = labeller.label(node), chooser(node)
            assert action == node.candidates[label.choice]
            bounds.add(label.bound)
            node = environment.step(action)[0]
    assert bounds
    assert None not in bounds


def test_the_papers_search_prunes_with_the_optimum_and_shows_a_rule_only_the_bound():
    best = expertgen.load_instance(AUCTION).problem.lp.in_file_sense(optimum(AUCTION))
    results = [solve("def-sb", protocol="paper", primal_gap=gap) for gap in (0.0, 0.2, None)]
    assert {result.nodes for result in results} == {solve("def-sb", engine="textbook", primal_gap=0.0).nodes}
    assert [result.dual_bound for result in results] == pytest.approx([best] * 3)
    assert all(result.objective in (None, pytest.approx(best)) for result in results)
    with expertgen.Environment(protocol="paper", primal_gap=0.2) as environment:
        root = environment.reset(AUCTION)[0]
    assert root.lp.in_file_sense(root.primal_bound) == pytest.approx(0.8 * best)
    with pytest.raises(expertgen.InputError, match="--protocol paper is not for --engine scip"):
        Settings("scip", protocol="paper")


@pytest.mark.parametrize(
    "how", [("--protocol", "paper"), ("--engine", "textbook", "--expert", "pa-la-sb:own_bound=true")]
)
def test_a_sample_keeps_the_bound_for_verify_and_relabel(how, tmp_path, cli):
    data, again, other = (tmp_path / name for name in ("data", "again", "other"))
    cli.json("generate", AUCTION, *how, "--samples", 25, "--jobs", 1, "--out", data)
    samples = list(expertgen.open_dataset(data))
    assert any(sample.score_bound < sample.state.primal_bound for sample in samples)
    assert all(sample.efficacious_gains.max() <= sample.score_bound - sample.lp_value for sample in samples)
    cli.json("relabel", data, "--expert", how[-1].replace("paper", "pa-la-sb"), "--out", again)
    for old, new in zip(samples, expertgen.open_dataset(again), strict=True):
        np.testing.assert_array_equal(old.scores, new.scores)
    cli.json("relabel", data, "--expert", "eff-sb", "--out", other)
    assert all(cli.json("inspect", folder, "--verify")["verified"] for folder in (data, again, other))
    kept = [sample.score_bound < sample.state.primal_bound for sample in expertgen.open_dataset(other)]
    assert any(kept) == ("paper" in how)


def test_a_dataset_without_such_bounds_cannot_be_relabelled_with_one(tmp_path):
    from expertgen.data.derive import relabel

    expertgen.generate_dataset(AUCTION, tmp_path / "data", 3, engine="textbook", jobs=1)
    with pytest.raises(expertgen.InputError, match="its expert had no own_bound"):
        relabel(tmp_path / "data", tmp_path / "new", expertgen.load_policy("eff-sb:own_bound=true"))
