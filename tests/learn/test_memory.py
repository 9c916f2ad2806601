from dataclasses import replace

import numpy as np
import pytest
from support import BARE, UNAIDED, budgets, generate

import expertgen
from expertgen.base.errors import NumericalError
from expertgen.experts import race
from expertgen.experts.memory import Recalled
from expertgen.experts.race import Race
from expertgen.jobs.remember import remember

pytestmark = pytest.mark.usefixtures("warm_workers")


@pytest.fixture(scope="module")
def student(tmp_path_factory):
    folder = tmp_path_factory.mktemp("series")
    options = {"expert": "eff-sb", "protocol": "stock", "scip_params": BARE, "episode_samples": 60, "jobs": 1}
    expertgen.generate_dataset(budgets, folder / "data", 600, **options)
    result = expertgen.train_student(
        folder / "data", folder / "student.pt", init="pretrained:general", epochs=1, validation_trees=0, jobs=1
    )
    assert result["remembered"] == 30
    return folder / "student.pt"


def solved(policy, seed, **changes):
    model = budgets(np.random.default_rng(seed), **changes)
    model.setParams(UNAIDED)
    if policy:
        expertgen.attach(model, policy)
    model.optimize()
    return model.getObjVal(), model.getNTotalNodes()


def test_a_checkpoint_of_a_series_closes_the_next_model_at_its_root(student, monkeypatch):
    monkeypatch.setattr(Race, "_share", lambda *_: 0.0)  # The race has nothing but its head start.
    monkeypatch.setattr(race, "_SHORTEST_TURN", 0)
    for seed in range(3):
        (value, nodes), (same, without) = (solved(f"{student}:fast=true,memory={on}", seed) for on in ("true", "false"))
        assert [value, same] == pytest.approx([solved(None, seed)[0]] * 2)
        assert nodes == 1 < without


def test_a_model_unlike_the_past_ones_keeps_its_optimum(student):
    for seed in range(6):
        assert solved(f"{student}:fast=true", seed, spread=0.35)[0] == pytest.approx(solved(None, seed, spread=0.35)[0])


def test_a_wrong_memory_loses_no_optimum(student):
    guide, random = expertgen.load_policy(student), np.random.default_rng(0)
    for seed in range(6):
        box = np.sort(random.random((30, 2)) < 0.3, axis=1).astype(float)
        guide.memory = replace(guide.memory, box=box, rates=random.exponential(1e3, (30, 2)))
        assert solved(expertgen.load_policy(guide, fast=True), seed)[0] == pytest.approx(solved(None, seed)[0])


def test_renamed_variables_get_nothing(student):
    with_memory, without = (solved(f"{student}:fast=true,memory={on}", 0, name="other") for on in ("true", "false"))
    assert with_memory == without


def test_roots_that_no_solver_manages_leave_the_rest_of_a_memory(student, monkeypatch, caplog):
    def fail(*_):
        raise NumericalError("HiGHS could not solve an LP")

    dataset = expertgen.open_dataset(student.parent / "data")
    instances = {episode.instance_hash for episode in dataset.episodes}
    sound = remember([dataset], instances)
    monkeypatch.setattr(Recalled, "within_box", fail)
    memory = remember([dataset], instances)
    assert memory.work == 0 < sound.work
    assert np.array_equal(memory.rates, sound.rates)
    assert "HiGHS could not solve an LP" in caplog.text


def test_a_random_family_is_no_series(tmp_path):
    generate(tmp_path, samples=400, episode_samples=40)
    dataset = expertgen.open_dataset(tmp_path)
    assert remember([dataset], {episode.instance_hash for episode in dataset.episodes}) is None
