"""Episodes, their returns, and what the learner makes of them."""

import numpy as np
import pytest
from support import BARE, KNAPSACK, optimum_of

import expertgen
from expertgen.engines.search import Settings
from expertgen.experts.corrected import correcting
from expertgen.improve.episodes import Course, Decisions, explore
from expertgen.improve.learner import Learner, Plan, log_returns, new_scorer
from expertgen.improve.roots import Root, solve_root
from expertgen.improve.subject import Subject
from expertgen.problems.sources import parse_sources
from expertgen.scorer.inputs import INPUT
from expertgen.scorer.perceptron import forward
from expertgen.scorer.stored import Sight, keys_of

TEXTBOOK = Settings("textbook", primal_gap=0.0)


def root_of(source, folder, settings=TEXTBOOK, branchings=5000):
    (path := folder / "root.npz").write_bytes(
        solve_root(parse_sources([source])[0].at(0, 0, "train"), settings, 0, None, branchings)
    )
    return Root.read(path)


def one_episode(root, policy, branchings, imitates=False):
    subject = Subject(expertgen.load_policy(policy))
    scorer = subject.first_scorer(Plan(), [], np.random.RandomState(0))
    return explore(Course(correcting("", subject.base, scorer), 1, branchings, imitates, None), root, [0])


@pytest.mark.parametrize("settings", [Settings("textbook"), Settings(scip_params=BARE)], ids=["textbook", "scip"])
def test_a_root_knows_the_optimum_and_a_nearer_cutoff(settings, tmp_path):
    root = root_of(KNAPSACK, tmp_path, settings, 3)
    lp = root.node.lp
    assert lp.in_file_sense(root.best) == pytest.approx(optimum_of(KNAPSACK), abs=1.001 * lp.objective_step + 1e-6)
    assert root.node.lp_value < root.near < root.best
    assert root_of(KNAPSACK, tmp_path, settings).near == np.inf


@pytest.mark.parametrize(
    ("policy", "imitates"), [("pa-la-sb", False), ("pscost", False), ("pscost", True), ("pretrained:general", False)]
)
def test_the_returns_of_a_whole_tree_are_its_subtrees_sizes(policy, imitates, tmp_path):
    made = one_episode(root_of(KNAPSACK, tmp_path), policy, 10_000, imitates)
    count, sizes = len(made.listed), np.ones(len(made.listed))
    assert (count > 10, made.actions.min(), (made.parents < 0).sum()) == (True, 0, 1)
    for k in range(count):
        while (k := made.parents[k]) >= 0:
            sizes[k] += 1
    returns = log_returns(np.full(count, 7.0), np.ones(count), made.actions, made.parents, 1.0)
    np.testing.assert_allclose(np.exp(returns), sizes)


@pytest.mark.parametrize("policy", ["pa-la-sb", "pretrained:general"])
def test_an_episode_that_gives_up_has_seen_every_open_node(policy, tmp_path):
    made = one_episode(root_of("lot-sizing", tmp_path), policy, 8)
    below = np.bincount(made.parents[1:], minlength=len(made.listed))
    assert ((made.actions >= 0).sum(), below[made.actions < 0].max()) == (8, 0)
    assert below.tolist().count(2) >= 6  # So near the root, hardly a child is closed.


def test_a_return_mixes_the_critics_estimates_in():
    estimates, actions, parents = np.log([50.0, 4.0, 9.0]), np.array([0, 0, -1]), np.array([-1, 0, 0])
    returns = np.exp(log_returns(estimates, np.ones(3), actions, parents, 0.5))
    np.testing.assert_allclose(returns, [1 + 2 + 9, 1, 9])


@pytest.mark.parametrize("sign", [1, -1])
def test_the_learner_finds_the_input_that_lowers_the_cost(sign):
    random, count = np.random.RandomState(0), 1000
    learner = Learner(new_scorer(Sight(4), 32, keys_of([]), random), Plan(), True, random)
    for _ in range(4):
        inputs, actions = np.zeros((count, 4, len(INPUT)), np.float32), random.randint(4, size=count)
        inputs[..., [INPUT.cost, INPUT.entries]] = random.standard_normal((count, 4, 2))
        work = 1000 * np.exp(sign * inputs[np.arange(count), actions, INPUT.cost])
        rows = inputs.reshape(4 * count, -1), np.zeros(4 * count, int)
        learner.learn(Decisions(*rows, np.full(count, 4), actions, np.full(count, -1), work), False, 1.0, random)
    x = np.zeros((4, 2 * len(INPUT)), np.float32)
    x[0, INPUT.cost], x[1, INPUT.entries] = -sign, 1
    cheap, irrelevant, neutral, _ = forward(learner.scorer().net, x)[0]
    assert cheap - neutral > 2 * abs(irrelevant - neutral)
