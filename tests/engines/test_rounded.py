"""Models that are feasible only within SCIP's tolerance."""

from copy import copy

import numpy as np
import pytest
from rounded_models import Rounded, relaxed_value
from support import BARE, SHARED, UNAIDED, generate, needs_shared, solve, walk

import expertgen
from expertgen.strong.oracle import Oracle, children_of

pytestmark = pytest.mark.usefixtures("warm_workers")

FAST, THIRDS = "pretrained:general:fast=true", SHARED / "faults/thirds.lp"
FORGIVEN = [seed for seed in range(60) if Rounded(seed).shortfall < 9e-7]


@pytest.mark.parametrize("parameters", [{}, UNAIDED], ids=["stock", "unaided"])
def test_a_fast_solve_finds_the_enumerations_optimum_wherever_plain_scip_does(parameters):
    """SCIP's own propagation forgives a shortfall on one path and not on another, so it misses some of them."""
    compared, student = 0, expertgen.load_policy(FAST)
    for seed in range(60):
        case = Rounded(seed)
        plain, ours = case.model(), case.model()
        attachment = expertgen.attach(ours, student)
        for model in (plain, ours):
            model.setParams(parameters)
            model.optimize()
        assert ours.getStatus() == plain.getStatus(), seed
        if case.kind != "penalty" and plain.getPrimalbound() == (best := pytest.approx(case.optimum(), rel=1e-4)):
            assert ours.getPrimalbound() == best, seed
            compared += attachment.decisions > 0
    assert compared >= 3


@pytest.mark.parametrize("method", ["kernel", "solver"])
def test_labels_agree_with_scips_strong_branching_and_close_only_what_stays_closed(method):
    compared = 0

    def compare(node):
        nonlocal compared
        values, variables = node.lp_value + Oracle(method).gains(node), model.getVars(transformed=True)
        model.startStrongbranch()
        scips = [model.getVarStrongbranch(variables[j], 10**6, idempotent=True)[:2] for j in node.candidates]
        model.endStrongbranch()
        cutoff = min(node.primal_bound, 1e20)
        for k, side in np.argwhere(~np.isclose(np.minimum(values, cutoff), np.minimum(scips, cutoff), rtol=1e-4)):
            least, ours = relaxed_value(node, node.candidates[k], side), values[k, side]
            if case.kind == "penalty":  # How much of the shortfall a solver buys depends on its pivots.
                assert least <= ours < cutoff or least >= cutoff * (1 - 1.1e-3)
            else:  # SCIP may close a child that its own tolerance leaves open.
                assert (scips[k][side] >= cutoff, ours) == (True, pytest.approx(least, rel=1e-4))
        compared += values.size
        return node.distances.min(axis=1)

    for seed in FORGIVEN:
        model = (case := Rounded(seed)).model()
        model.setParams(BARE | {"limits/nodes": 6})
        expertgen.attach(model, compare)
        model.optimize()
    assert compared > 500


def test_no_relaxed_child_is_below_what_scip_is_told():
    student, told = expertgen.load_policy(FAST), 0
    for seed in range(24):
        for node in walk(Rounded(seed).model(), "scip", limit=3, scip_params=BARE):
            safe_bounds = student.move(node).safe_bounds
            for k, side in np.argwhere(~np.isnan(safe_bounds)):
                assert node.lp_value + safe_bounds[k, side] <= relaxed_value(node, node.candidates[k], side) + 1e-5
                told += 1
    assert told > 200


@needs_shared
def test_thirds_has_finite_gains_that_verify_and_the_optimum_47(tmp_path, cli):
    nodes, oracle = [], Oracle()
    for policy in (lambda node: nodes.append(copy(node)) or node.candidates, FAST):
        model = expertgen.load_instance(THIRDS).model()
        attachment = expertgen.attach(model, policy)
        model.optimize()
        assert (model.getObjVal(), attachment.decisions > 0) == (pytest.approx(47, abs=1e-4), True)
    root = nodes[0]
    assert np.isfinite([*oracle.gains(root), children_of(root, root.candidates[0]).gains]).all()
    assert oracle.fallbacks == 0
    assert solve(THIRDS, "textbook")["objective"] == pytest.approx(47, abs=1e-4)
    for engine, parameters in (("scip", BARE), ("textbook", {})):
        generate(tmp_path / engine, THIRDS, 4, engine=engine, scip_params=parameters)
        assert cli.json("inspect", tmp_path / engine, "--resolve", 1)["verified"]


@pytest.mark.parametrize("seed", [seed for seed in FORGIVEN if seed % 4 < 3][:15])
def test_the_textbook_engine_solves_it_or_names_the_tolerance(seed, caplog):
    case = Rounded(seed)
    found = solve(case.model(), "textbook", "eff-sb")["objective"]
    if found != pytest.approx(case.optimum(), rel=1e-4):
        assert "left out nodes that are feasible within a tolerance of 1e-06" in caplog.text
