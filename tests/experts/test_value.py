from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import check_grad
from support import BARE, KNAPSACK, PORTFOLIO, generate, scipy_gains, scipy_optimum, walk

import expertgen
from expertgen.experts import value_fit
from expertgen.experts.policy import tied_best
from expertgen.experts.rollouts import rollout_sizes
from expertgen.experts.rules import RULES, read_rule, rule_text
from expertgen.experts.value_model import INPUTS, ValueModel
from expertgen.tree.cutoff import closing_gain

pytestmark = pytest.mark.usefixtures("warm_workers")


def child_by_scipy(node, variable, side):
    lower, upper = node.lower.copy(), node.upper.copy()
    lower[variable] = upper[variable] = side
    value, x = scipy_optimum(node.lp, lower, upper)
    candidates = np.flatnonzero((node.lp.types <= 1) & (np.abs(x - np.rint(x)) > 1e-6))
    return replace(node, lower=lower, upper=upper, solution=x, candidates=candidates, lp_value=value)


def test_the_look_ahead_finds_each_childs_best_branching():
    (node,) = walk(KNAPSACK, limit=1, primal_gap=0.5)  # So wide a gap fixes no variable.
    teacher, gains, positions = expertgen.load_policy("value-sb:lookahead=99"), scipy_gains(node), np.arange(3)
    ahead = teacher.ahead(node, gains, positions)
    for k, side in np.argwhere(gains[positions] < node.gap):
        child = child_by_scipy(node, node.candidates[k], side)
        useful = np.clip(scipy_gains(child), 1e-6, child.gap)
        assert np.maximum(ahead[k, side], 1e-6).prod() == pytest.approx(useful.prod(axis=1).max(), rel=1e-5)
    assert np.isfinite(ahead).any()


def test_without_fixing_a_rollout_is_the_textbook_tree():
    nodes = walk(KNAPSACK, policy="eff-sb", primal_gap=0)
    root = replace(nodes[0], primal_bound=nodes[-1].primal_bound)
    label = expertgen.load_policy("eff-sb").label(root)
    arguments = root, np.array([label.choice])
    assert 1 + rollout_sizes(*arguments, 1000, fixes=False).sum() == len(nodes) > 5
    assert rollout_sizes(*arguments, len(nodes) - 2, fixes=False) is None


@pytest.mark.parametrize(("engine", "options"), [("textbook", {"primal_gap": 0.02}), ("scip", {"scip_params": BARE})])
def test_labels_rank_all_candidates_and_agree_with_choices(engine, options):
    teacher, plain, differs = expertgen.load_policy("value-sb"), expertgen.load_policy("eff-sb"), 0
    sources = KNAPSACK, PORTFOLIO, "cauctions:items=60,bids=300"
    for node in (node for source in sources for node in walk(source, engine, limit=25, **options)):
        label, first = teacher.label(node), plain.label(node)
        assert teacher(node) == node.candidates[label.choice]
        assert np.all(label.scores > 0)
        order = np.argsort(-first.scores, kind="stable")
        assert np.all(np.diff(label.scores[order[5:]]) <= 1e-12)
        assert label.scores[order[:5]].min() >= label.scores[order[5:]].max(initial=0) * (1 - 1e-7)
        if first.lp_gains[first.choice].min() >= closing_gain(node):
            assert label.choice == first.choice
        differs += label.choice != first.choice
    assert differs > 3


def lessons_where(truth, count):
    random, lessons = np.random.RandomState(0), []
    for _ in range(count):
        inputs = random.random_sample((4, 2, len(INPUTS)))
        sizes = random.poisson(np.exp(random.normal(2, 1) + truth(inputs)))  # Each node has a level of its own.
        lessons.append(value_fit.Lesson(inputs, np.ones((4, 2), bool), sizes))
    return lessons


def test_the_fits_gradient_matches_its_loss():
    data, (weights, output) = value_fit.stacked(lessons_where(lambda x: x[..., 0], 5)), value_fit.untrained().arrays

    def at(flat):
        value, *gradients = value_fit.loss(flat[: weights.size].reshape(weights.shape), flat[weights.size :], data)
        return value, np.concatenate([part.ravel() for part in gradients])

    start = np.concatenate([weights.ravel(), output])
    assert check_grad(lambda x: at(x)[0], lambda x: at(x)[1], start) < 1e-4 * np.linalg.norm(at(start)[1])


def test_the_fit_finds_what_sets_candidates_apart():
    def truth(inputs):
        return 2 * inputs[..., 0] - inputs[..., 2]

    lessons = lessons_where(truth, 150)
    model, inputs = value_fit.fit(lessons[:100], value_fit.untrained()), np.array([own.inputs for own in lessons[100:]])
    assert np.corrcoef(np.log(model.sizes(inputs)).ravel(), truth(inputs).ravel())[0, 1] > 0.95


def test_a_rule_file_holds_a_model(tmp_path):
    score = replace(RULES["value-sb"], shortlist=3, model=value_fit.untrained())
    (tmp_path / "rule.toml").write_text(rule_text("value-sb", score))
    assert read_rule(tmp_path / "rule.toml") == score
    model = ValueModel.from_table({"remaining": [2, 1], "output": [3]}, "")
    assert model.sizes(np.eye(len(INPUTS))[0]) == pytest.approx(np.exp(2) * (1 + np.e) ** 3)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("model = 3", "must be a table"),
        ("[model]\nremaining = [1]", "'output'"),
        ("[model]\noutput = []\nremainin = [1]", "did you mean 'remaining'"),
        ("[model]\noutput = []\nremaining = [nan]", "list of numbers"),
        ("[model]\noutput = [1]\nremaining = [1]", "needs 2 weights"),
        ("shortlist = 0", "at least 1"),
    ],
)
def test_a_bad_model_is_refused(tmp_path, text, cause):
    (tmp_path / "rule.toml").write_text(f'rule = "value-sb"\n{text}\n')
    with pytest.raises(expertgen.InputError, match=cause):
        expertgen.load_policy(tmp_path / "rule.toml")


def test_relabelling_gives_the_teachers_own_labels(tmp_path, cli):
    generate(tmp_path / "own", KNAPSACK, 30, expert="value-sb", primal_gap=0)
    cli.json("relabel", tmp_path / "own", "--expert", "eff-sb", "--out", tmp_path / "plain")
    cli.json("relabel", tmp_path / "plain", "--expert", "value-sb", "--out", tmp_path / "again")
    own, plain, again = (
        [s.choice for s in expertgen.open_dataset(tmp_path / name)] for name in ("own", "plain", "again")
    )
    assert own == again != plain
    report = cli.json("inspect", tmp_path / "again", "--verify")
    assert (report["verified"], report["origin"]["expert"]) == (True, "value-sb")


def test_a_tie_goes_to_a_shortlisted_candidate():
    """With equal gains and a model that knows nothing, only the shortlist sets candidates apart."""
    (node,) = walk(KNAPSACK, limit=1, primal_gap=0.5)
    count = len(node.candidates)
    gains = np.full((count, 2), node.gap / 10)
    rule = replace(RULES["value-sb"], shortlist=2, lookahead=0, model=ValueModel.from_table({"output": []}, ""))
    scores = rule.policy("flat").label_from(node, gains).scores
    assert tied_best(scores).tolist() == [True, True] + [False] * (count - 2)
    assert count > 2
