import json
import shlex

import mlcroissant
import numpy as np
import pytest
import yaml
from support import KNAPSACK

import expertgen

pytestmark = pytest.mark.usefixtures("warm_workers")


def test_flat_arrays_have_a_line_for_each_candidate(dataset):
    samples = expertgen.open_dataset(dataset)
    features, labels, groups = samples.arrays()
    last, count = samples[-1], groups[-1]
    assert (len(groups), groups.sum(), len(labels)) == (len(samples), len(features), len(features))
    np.testing.assert_array_equal(features[-count:], last.candidate_features)
    assert labels[-count:][last.choice] == 1
    mine = samples.arrays(lambda node: node.distances, lambda sample: sample.lp_gains)
    np.testing.assert_array_equal(mine.labels[-count:], last.lp_gains)
    with pytest.raises(expertgen.InputError, match="features gave shape"):
        samples.arrays(lambda node: node.solution)


def test_a_batch_of_pyg_data_keeps_each_tableau_apart(dataset):
    from torch_geometric.data import Batch

    samples = expertgen.open_dataset(dataset)[:3]
    batch, last = Batch.from_data_list([sample.to_pyg(tableau=True) for sample in samples]), samples[-1]
    dense = np.zeros((len(batch.basic_features), len(batch.nonbasic_features)), np.float32)
    dense[tuple(batch.tableau_edge_index.numpy())] = batch.tableau_edge_attr[:, 0]
    (rows, columns), count = last.tableau.edges.shape, len(last.candidates)
    np.testing.assert_array_equal(dense[-rows:, -columns:], last.tableau.edges)
    np.testing.assert_array_equal(batch.basic_features[batch.tableau_candidates[-count:]], last.tableau.basic[:count])


def test_the_cards_are_valid_and_their_commands_make_the_dataset_again(tmp_path, cli, monkeypatch):
    home = tmp_path / "secret place"
    cli.json("instances", KNAPSACK, "--count", 1, "--out", home)
    (file,), common = home.glob("*.mps"), ("--engine", "textbook", "--samples", 6, "--jobs", 1)
    cli.json("generate", file, *common, "--query-rate", 0.5, "--expert", "eff-sb:a_min=0.2", "--out", home / "a")
    cli.json("generate", KNAPSACK, *common, "--seed", 3, "--expert", "eff-sb:a_min=0.2", "--out", home / "b")
    cli.json("merge", home / "a", home / "b", "--out", home / "merged")
    cli.json("relabel", home / "b", "--expert", "def-sb", "--out", home / "relabelled")
    for name in ("merged", "relabelled"):
        report = cli.json("inspect", home / name, "--card", "--license", "CC-BY-4.0")
        readme, record = ((home / name / part).read_text() for part in ("README.md", "croissant.json"))
        assert yaml.safe_load(readme.split("---\n")[1])["license"] == "cc-by-4.0"
        assert all(report["digest"] in text and "secret" not in text for text in (readme, record))
        episodes = mlcroissant.Dataset(home / name / "croissant.json").records("episodes")
        assert sum(episode["episodes/samples"] for episode in episodes) == report["samples"]
        (again := tmp_path / name).mkdir()
        (again / file.name).write_bytes(file.read_bytes())
        monkeypatch.chdir(again)
        for line in readme.partition("## Making it again")[2].splitlines()[4:]:
            made = cli.json(*shlex.split(line)[1:])
        assert made["digest"] == report["digest"]


def test_a_card_has_no_licence_of_ours_and_spares_a_users_readme(dataset):
    samples = expertgen.open_dataset(dataset)
    readme, record = samples.write_card()
    assert samples.write_card() == [readme, record]
    assert "license" not in json.loads(record.read_text())
    assert "license" not in readme.read_text()
    readme.write_text("mine")
    with pytest.raises(expertgen.InputError, match="did not write this file"):
        samples.write_card()


@pytest.mark.parametrize(
    ("given", "on_the_hub", "url"),
    [
        ("ODbL-1.0", "odbl", "https://spdx.org/licenses/ODbL-1.0.html"),
        ("cc-by-4.0", "cc-by-4.0", "https://spdx.org/licenses/CC-BY-4.0.html"),
        ("https://example.org/terms", "other", "https://example.org/terms"),
    ],
)
def test_the_cards_have_what_the_hub_and_croissant_require(given, on_the_hub, url, dataset, cli):
    cli.json(
        "inspect", dataset, "--card", "--license", given, "--url", "https://example.org/data", "--creator", "A lab"
    )
    assert yaml.safe_load((dataset / "README.md").read_text().split("---\n")[1])["license"] == on_the_hub
    record = mlcroissant.Dataset(dataset / "croissant.json").metadata
    assert (record.license, record.url, record.creators[0].name) == ([url], "https://example.org/data", "A lab")
    assert record.date_published.year >= 2025
    assert "did you mean 'cc-by-4.0'" in cli.refuses("inspect", dataset, "--card", "--license", "cc-by4.0")
