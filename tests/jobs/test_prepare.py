import json

import pytest
from support import (
    SHARED,
    needs_shared,
    optimum_of,
    scipy_value,
    solve,
)

import expertgen
from expertgen.problems.optima import read_solu


@needs_shared
def test_prepared_instances_keep_their_published_optimum(tmp_path, cli):
    folder, names = SHARED / "instances/miplib3", ("p0033", "lseu", "flugpl", "gt2", "misc03", "p0282", "vpm1")
    files = cli.json("prepare", *(folder / f"{name}.mps.gz" for name in names), "--out", tmp_path, "--jobs", 1)["files"]
    assert sum(entry["cuts"] for entry in files) > 20
    for name in names:
        assert optimum_of(tmp_path / f"{name}.mps") == pytest.approx(read_solu(folder / "optima.solu")[name], rel=1e-6)


def test_prepare_keeps_a_maximisations_objective_and_tightens_its_root(tmp_path, cli):
    source = "knapsack-medium:rows=30,cols=40,density=0.3"
    (original,) = cli.json("instances", source, "--out", tmp_path / "raw")["files"]
    (entry,) = cli.json("prepare", tmp_path / "raw", "--out", tmp_path / "prepared")["files"]
    before, after = solve(original), solve(entry["file"])
    assert after["objective"] == pytest.approx(before["objective"])
    assert after["root_bound"] < before["root_bound"]
    assert "overwrite" in cli.refuses("prepare", tmp_path / "raw", "--out", tmp_path / "raw")


@needs_shared
def test_lifted_covers_are_written_with_the_other_cuts(tmp_path, cli):
    code, out, warnings = cli("prepare", SHARED / "instances/miplib3/fiber.mps.gz", "--out", tmp_path, "--json")
    problem = expertgen.load_instance(tmp_path / "fiber.mps").problem
    bound = problem.lp.in_file_sense(scipy_value(problem.lp, problem.lower, problem.upper))
    assert (code, warnings, json.loads(out)["files"][0]["bound"]) == (0, "", pytest.approx(bound))
    assert bound == pytest.approx(376_542, abs=1)
