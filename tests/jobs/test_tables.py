import shutil
import tomllib

import numpy as np
import pytest
from support import KNAPSACK, PORTFOLIO, ROOT, rows_of

import expertgen
from expertgen.base.markup import latex, markdown
from expertgen.experts.policy import tied_best
from expertgen.problems.sources import parse_sources

pytestmark = pytest.mark.usefixtures("warm_workers")
SEARCH = {"engine": "textbook", "count": 2, "node_limit": 301, "jobs": 1}


def test_score_counts_ties_as_right_and_ranks_like_a_search(dataset, cli):
    samples = expertgen.open_dataset(dataset)
    expert, fractional = cli.json(
        "score", dataset, "--policy", "pa-la-sb", "--policy", "most-fractional", "--split", "all"
    )["policies"]
    assert (expert["top1"], expert["top10"]) == (1, 1)
    orders = [np.argsort(-sample.state.distances.min(axis=1), kind="stable") for sample in samples]
    for top in (1, 5, 10):
        hits = [tied_best(sample.scores)[order[:top]].any() for sample, order in zip(samples, orders, strict=True)]
        assert fractional[f"top{top}"] == pytest.approx(np.mean(hits))
    with pytest.raises(expertgen.InputError, match="gives no scores"):
        expertgen.score_policies(dataset, "relpscost")


def test_each_source_has_a_block_that_is_its_own_evaluation(tmp_path):
    both = expertgen.evaluate_policies([KNAPSACK, PORTFOLIO], ["eff-sb", "pscost"], tmp_path, **SEARCH)
    assert [row["source"] for row in rows_of(tmp_path / "runs.csv")] == [KNAPSACK] * 4 + [PORTFOLIO] * 4
    assert (tmp_path / "table.tex").read_text().count(r"\multicolumn{8}") == 3
    assert sum(row["time_wins"] for row in both["policies"]) == max(row["solved"] for row in both["policies"])
    (tmp_path / "table.md").write_text("mine")
    alone = expertgen.evaluate_policies(PORTFOLIO, ["eff-sb", "pscost"], tmp_path, **SEARCH)
    assert (both["by_source"][1], alone["by_source"]) == ({"source": PORTFOLIO, "policies": alone["policies"]}, [])
    assert (tmp_path / "table.md").read_text() == "mine"


def test_training_seeds_get_one_row_with_their_spread(tmp_path):
    paths = [
        shutil.copy(ROOT / f"expertgen/shipped/pretrained/{name}.pt", tmp_path / f"net-{name}.pt")
        for name in ("setcover", "indset")
    ]
    policies = {"pattern": f"{tmp_path}/net-*.pt", "list": paths, "first": paths[0], "second": paths[1]}
    pattern, listed, *single = expertgen.evaluate_policies(KNAPSACK, policies, tmp_path / "out", **SEARCH)["policies"]
    sizes = np.array([row["nodes"] for row in single])
    assert pattern["nodes"] == pytest.approx(listed["nodes"]) == np.sqrt((sizes + 100).prod()) - 100
    assert pattern["nodes_spread"] == pytest.approx(sizes.std(ddof=1))
    assert sizes[0] != sizes[1]
    assert [row["ratio"] for row in (pattern, listed, *single)] == pytest.approx([1, 1, *(sizes / pattern["nodes"])])


def test_a_policy_can_depend_on_the_family(tmp_path):
    sources = ["setcover-small:rows=80,cols=60,density=0.1,max_cost=3", "cauctions:items=30,bids=100"]
    policies = ["pretrained:{family}", "pretrained:setcover", "pretrained:cauctions"]
    blocks = expertgen.evaluate_policies(sources, policies, tmp_path, **SEARCH)["by_source"]
    assert [block["policies"][0]["nodes"] for block in blocks] == [
        blocks[0]["policies"][1]["nodes"],
        blocks[1]["policies"][2]["nodes"],
    ]


def test_the_named_sizes_are_the_families_and_give_way_to_a_folder(tmp_path, monkeypatch):
    names = tomllib.loads((ROOT / "benchmarks/recipes/gasse.toml").read_text())["source"]
    assert [source.label for source in parse_sources(names)][1::3] == [
        "setcover:rows=1000",
        "cauctions:items=200,bids=1000",
        "facilities:customers=200",
        "indset:nodes=1000",
    ]
    monkeypatch.chdir(tmp_path)
    (tmp_path / "indset-small").mkdir()
    (tmp_path / "indset-small/a.lp").write_text("")
    assert parse_sources(["indset-small"])[0].name == "indset-small/a.lp"


def test_names_stay_text():
    assert latex("[a]_1 & 5%--\\input{x}") == r"{[}a]\_1 \& 5\%-{}-\textbackslash{}input\{x\}"
    assert markdown("a|b *c* <i> [d](e)\nf") == r"a\|b \*c\* \<i\> [d\](e) f"
