import numpy as np
import pytest
from support import PORTFOLIO

from expertgen.evaluate.drawing import _edges
from expertgen.tree.branchings import BRANCHING, children, children_in, outline


def random_tree(seed):
    random, leaves, branchings = np.random.RandomState(seed), [(1, -1, 0)], []
    for _ in range(seed):
        branchings.append(leaves.pop(random.randint(len(leaves))))
        leaves += [(2 * len(branchings) + side, branchings[-1][0], side) for side in (0, 1)]
    return np.array(branchings, BRANCHING)


def nested(below, own=0):
    return [nested(below, child) for child in below[own]] if 0 <= own < len(below) else None


@pytest.mark.parametrize("seed", [0, 1, 2, 7, 40, 301])
def test_an_outline_keeps_the_shape_and_the_drawing_gives_each_leaf_a_place(seed):
    below = children_in(outline(tree := random_tree(seed)))
    assert nested(below) == nested(children(tree))
    ends, _ = _edges(below)
    assert sorted(ends[below < 0][:, 1, 0]) == (list(range(seed + 1)) if seed else [])
    np.testing.assert_array_equal(ends[below >= 0][:, 1], ends[below[below >= 0], 0, 0])


def test_solve_draws_its_tree_over_no_file_of_the_users(tmp_path, cli):
    (mine := tmp_path / "mine.svg").write_text("<svg/>")
    assert "--overwrite" in cli.refuses("solve", PORTFOLIO, "--engine", "textbook", "--draw", mine)
    assert ".png or .svg" in cli.refuses("solve", PORTFOLIO, "--engine", "textbook", "--draw", tmp_path / "tree.txt")
    for _ in range(2):
        nodes = cli.json("solve", PORTFOLIO, "--engine", "textbook", "--draw", tmp_path / "tree.svg")["nodes"]
    picture = (tmp_path / "tree.svg").read_text()
    assert picture.count("#1f6fb2") == picture.count("#e07b1a") == nodes // 2 > 0


def test_the_report_has_the_trees(tmp_path, cli):
    cli.json("evaluate", PORTFOLIO, "--policy", "eff-sb", "--policy", "relpscost", "--count", 1, "--out", tmp_path)
    assert (tmp_path / "trees.png").read_bytes().startswith(b"\x89PNG")
    assert (tmp_path / "report.html").read_text().count("<img") == 2
