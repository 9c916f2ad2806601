import numpy as np
import pyscipopt
import pytest
from random_models import pricer
from support import BARE, SHARED, NoNeighbours, assert_gains, knapsack_model, needs_shared, scipy_gains

import expertgen
from expertgen.problems.optima import read_solu


def new_model(items=30):
    return knapsack_model(np.random.default_rng(1), items)


def optimum(model):
    model.optimize()
    assert model.getStatus() == "optimal"
    return pytest.approx(model.getObjVal())


@pytest.mark.parametrize("student", ["pretrained:setcover", "pretrained:setcover:fast=true"])
def test_a_student_respects_a_python_constraint_handler_and_the_settings(student):
    plain, ours = new_model(40), new_model(40)
    for model in (plain, ours):
        model.setParams(BARE | {"misc/usesymmetry": 0})
        NoNeighbours(model)
    attachment = expertgen.attach(ours, student)
    assert optimum(ours) == optimum(plain).expected < optimum(new_model(40)).expected - 1
    assert plain.getParams().items() <= ours.getParams().items()
    assert attachment.decisions > 0


@needs_shared
@pytest.mark.parametrize("name", ["lseu", "bell5", "misc03", "flugpl", "p0033", "gt2"])
@pytest.mark.parametrize("parameter", ["verify=2", "fast=true"])
def test_a_student_reaches_published_optima_under_scips_defaults(name, parameter):
    with expertgen.load_instance(SHARED / f"instances/miplib3/{name}.mps.gz").opened() as model:
        expertgen.attach(model, f"pretrained:setcover:{parameter}")
        assert read_solu(SHARED / "instances/miplib3/optima.solu")[name] == optimum(model)


def test_gains_stay_exact_over_a_restart_and_cuts_below_the_root():
    model, rows, resets = new_model(), set(), []

    class Checking(expertgen.Policy):
        needs_leaves = True

        def reset(self, seed):
            resets.append(len(rows))

        def scores(self, node):
            rows.add(node.lp.data.tobytes())
            assert_gains(expertgen.gains_of(node, [0]), scipy_gains(node, [0]), node)
            assert sum(node.leaves.counts(node.tree_size)) <= node.tree_size
            if node.depth == 3 and len(resets) == 1:
                model.restartSolve()
            return node.distances.min(axis=1)

    model.setParams({"separating/gomory/freq": 1, "separating/gomory/maxbounddist": 1.0})
    expertgen.attach(model, Checking())
    assert optimum(model) == optimum(new_model()).expected
    assert len(resets) >= 2
    assert len(rows) > resets[1] + 2


@pytest.mark.parametrize("policy", ["eff-sb", "pretrained:setcover:fast=true"])
def test_a_pricers_columns_are_branched_on_and_no_child_is_pruned_before_pricing(policy, monkeypatch):
    monkeypatch.delattr("expertgen.scip.informing._update_pseudocosts")

    def cover():
        model = pyscipopt.Model()
        model.hideOutput()
        pricer(model, np.random.default_rng(0))
        return model

    attachment = expertgen.attach(model := cover(), policy)
    assert optimum(model) == optimum(cover()).expected
    assert attachment.decisions > 0


@pytest.mark.parametrize("method", ["optimize", "optimizeNogil"])
@pytest.mark.parametrize("kind", [ZeroDivisionError, KeyboardInterrupt])
def test_the_policys_exception_comes_out_of_optimize_and_the_model_can_go_on(method, kind, capfd):
    def broken(node):
        raise kind("mine")

    model = new_model(40)
    model.setParams(BARE | {"misc/usesymmetry": 0})
    NoNeighbours(model)
    expertgen.attach(model, broken)
    with pytest.raises(kind, match="mine"):
        getattr(model, method)()
    model.freeTransform()
    attachment = expertgen.attach(model, "pscost")
    model.optimize()
    assert (model.getStatus(), attachment.decisions > 0, capfd.readouterr().err) == ("optimal", True, "")


def test_scips_rule_decides_where_a_node_cannot_be_read(monkeypatch):
    monkeypatch.setattr("expertgen.scip.driver.is_readable", lambda scip: False)
    plain, ours = new_model(), new_model()
    attachment = expertgen.attach(ours, lambda node: 1 / 0)
    assert (optimum(ours), ours.getNTotalNodes()) == (optimum(plain).expected, plain.getNTotalNodes())
    assert attachment.decisions == 0 < attachment.declined


class BranchedNodes(pyscipopt.Eventhdlr):
    def __init__(self, model):
        self.count = 0
        model.includeEventhdlr(self, "branched", "")

    def eventinit(self):
        self.model.catchEvent(pyscipopt.SCIP_EVENTTYPE.NODEBRANCHED, self)

    def eventexec(self, event):
        self.count += 1


def test_branching_priorities_hold_and_scips_branchings_count_as_declined():
    model, offered = new_model(), []
    model.setParams(BARE)
    for priority, variable in enumerate(model.getVars()):
        model.chgVarBranchPriority(variable, priority)
    branched = BranchedNodes(model)
    attachment = expertgen.attach(
        model, lambda node: offered.append(len(node.candidates)) or expertgen.gains_of(node)[:, 0]
    )
    assert (optimum(model), set(offered)) == (optimum(new_model()).expected, {1})
    assert (attachment.decisions, attachment.declined) == (len(offered), branched.count - len(offered))
    assert attachment.declined > 0


def test_a_node_that_only_gets_a_copy_as_its_child_is_no_branching():
    class Postponing(pyscipopt.Branchrule):
        """Does what SCIP does with a node at which it is interrupted."""

        def branchexeclp(self, allowaddcons):
            if self.model.getDepth():
                return {"result": pyscipopt.SCIP_RESULT.DIDNOTRUN}
            self.model.createChild(1.0, self.model.getLocalEstimate())
            return {"result": pyscipopt.SCIP_RESULT.BRANCHED}

    model, sizes = new_model(), []
    model.setParams(BARE | {"presolving/maxrestarts": 0})
    attachment = expertgen.attach(model, lambda node: sizes.append((node.depth, node.tree_size)) or node.candidates)
    model.setParam("branching/expertgen/priority", 10**6)
    model.includeBranchrule(Postponing(), "postponing", "", 10**7, -1, 1.0)
    model.optimize()
    assert (sizes[0], attachment.declined) == ((1, 1), 0)


def test_a_solved_model_and_a_wrong_type_are_refused():
    (model := new_model(5)).optimize()
    for given, cause in ((model, "freeTransform"), ("model.lp", "not a str")):
        with pytest.raises(expertgen.InputError, match=cause):
            expertgen.attach(given, "pscost")
