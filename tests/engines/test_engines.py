"""What every engine must do."""

import csv
import gc
import json
import signal
import subprocess
import threading
import time

import numpy as np
import psutil
import pytest
from support import (
    BARE,
    COMMAND,
    KNAPSACK,
    PORTFOLIO,
    SHARED,
    TINY,
    assert_gains,
    generate,
    needs_shared,
    optimum_of,
    scipy_gains,
    scipy_optimum,
    scipy_value,
    shared_files,
    solve,
    walk,
)

import expertgen
from expertgen.engines.search import NODE_ORDERS
from expertgen.problems.optima import read_solu
from expertgen.tree.leaves import INFEASIBLE
from expertgen.tree.node import BASIC

ENGINES = [
    pytest.param("textbook", {}, id="textbook"),
    *(pytest.param(name, {"scip_params": BARE}, id=name) for name in ("scip", "kernel")),
]
each_engine = pytest.mark.parametrize(("engine", "options"), ENGINES)


@needs_shared
@pytest.mark.parametrize("path", shared_files("trees/*.mps"))
def test_textbook_trees_are_those_of_an_independent_search(path):
    rows = [
        row
        for row in csv.DictReader((path.parent / "expected.csv").read_text().splitlines())
        if row["file"] == path.name
    ]
    found = [solve(path, policy=row["rule"], primal_gap=float(row["primal_gap"]))["nodes"] for row in rows]
    assert found == pytest.approx([int(row["nodes"]) for row in rows], rel=0.02)
    assert len(found) == 18


def product_rule_tree(lp, lower, upper, bound):
    """The size of the product rule's tree on a 0-1 problem, with SciPy's LPs and none of our search."""
    value, x = scipy_optimum(lp, lower, upper)
    if value >= bound - 1e-6:
        return 1
    branchings = []
    for variable in np.flatnonzero((lp.types <= 1) & (np.abs(x - 0.5) < 0.5 - 1e-6)):
        own = np.arange(len(lower)) == variable
        children = [(lower, np.where(own, 0, upper)), (np.where(own, 1, lower), upper)]
        gains = [min(max(scipy_value(lp, *child) - value, 1e-6), 1e30) for child in children]
        branchings.append((round(np.log(gains).sum(), 7), children))
    return 1 + sum(product_rule_tree(lp, *child, bound) for child in max(branchings, key=lambda pair: pair[0])[1])


@pytest.mark.parametrize("source", ["matching:nodes=120,edges=240", "lot-sizing:periods=12"])
def test_a_familys_tree_is_that_of_a_search_written_with_scipy(source):
    problem = expertgen.load_instance(source).problem
    model = problem.lp, problem.lower, problem.upper
    expected = product_rule_tree(*model, scipy_value(*model, integral=True))
    assert solve(source, policy="def-sb", primal_gap=0)["nodes"] == expected > 10


@needs_shared
@pytest.mark.parametrize(
    ("engine", "name"),
    [
        *(
            (engine, name)
            for engine in ("scip", "kernel")
            for name in ("p0033", "lseu", "flugpl", "bell5", "gt2", "enigma")
        ),
        *(("textbook", name) for name in ("p0033", "flugpl", "misc06")),
    ],
)
def test_published_optima_are_reached(engine, name):
    folder = SHARED / "instances/miplib3"
    info = solve(folder / f"{name}.mps.gz", engine)
    assert info["status"] == "optimal"
    assert [info["objective"], info["dual_bound"]] == pytest.approx(
        [read_solu(folder / "optima.solu")[name]] * 2, rel=1e-6, abs=1e-6
    )


@needs_shared
@pytest.mark.parametrize("engine", ["scip", "textbook", "kernel"])
def test_unusual_models_give_their_result_or_a_refusal_that_names_the_construct(engine, cli):
    folder = SHARED / "instances/formats"
    constructs = {
        "semicon1.mps": "semi-continuous",
        "semi-continuous.mps": "semi-continuous",
        "findRoot.lp": "SOS",
        "mcf64-4-1.lp": "indicator",
        "qjh_quadobj.mps": "quadratic",
    }
    for row in csv.DictReader((folder / "expected.csv").read_text().splitlines()):
        arguments = "solve", folder / row["file"], "--engine", engine
        if engine != "scip" and row["file"] in constructs:
            assert constructs[row["file"]] in cli.refuses(*arguments)
            continue
        result = cli.json(*arguments)
        expected = pytest.approx(float(row["scip_optimum"]), rel=1e-6, abs=1e-6) if row["scip_optimum"] else None
        assert (result["status"], result["objective"]) == (row["scip_status"], expected), row["file"]


@each_engine
@pytest.mark.parametrize("source", [KNAPSACK, PORTFOLIO])
def test_bounds_are_in_the_files_own_sense(engine, options, source):
    best, worse = optimum_of(source), -0.1 if source == KNAPSACK else 0.1
    for bound in ({}, {"primal_bound": best + worse}, {"primal_gap": 0.05}):
        info = solve(source, engine, **bound, **options)
        assert (info["status"], info["objective"]) == ("optimal", pytest.approx(best))
    for bound, value in (({"primal_bound": best - worse}, best - worse), ({"primal_gap": 0.0}, best)):
        info = solve(source, engine, **bound, **options)
        assert (info["status"], info["objective"], info["dual_bound"]) == ("cutoff", None, pytest.approx(value))


@each_engine
def test_a_nodes_value_maps_to_the_files_objective(engine, options):
    root = walk(KNAPSACK, engine, limit=1, **options)[0]
    assert optimum_of(KNAPSACK) <= root.lp.in_file_sense(root.lp_value) <= 1.3 * optimum_of(KNAPSACK)


@each_engine
@pytest.mark.parametrize("limit", [1, 2, 7, 8])
def test_a_node_limit_is_kept_and_leaves_a_valid_bound(engine, options, limit):
    info = solve(PORTFOLIO, engine, node_limit=limit, **options)
    assert (info["status"], info["nodes"]) == ("node_limit", (limit - 1) | 1)
    assert info["root_bound"] - 1e-9 <= info["dual_bound"] < optimum_of(PORTFOLIO)


def test_the_roots_bound_is_known_where_scip_ends_by_cutting_the_root_off():
    source, options = f"network-design:{TINY['network-design']}", {"seed": 0, "scip_params": BARE}
    root, info = walk(source, "scip", limit=1, **options)[0], solve(source, "scip", "pscost", **options)
    relaxation = root.lp.in_file_sense(scipy_value(root.lp, root.lower, root.upper))
    assert info["root_bound"] == pytest.approx(relaxation)
    assert info["root_bound"] < info["objective"]


@pytest.mark.parametrize("engine", ["scip", "textbook", "kernel"])
def test_a_time_limit_ends_the_search(engine):
    assert solve("portfolio", engine, "random", time_limit=0.2)["status"] == "time_limit"


@each_engine
def test_asking_the_expert_does_not_disturb_the_search(engine, options):
    source = "cauctions:items=60,bids=250"

    def trace(choose):
        seen = []
        with expertgen.Environment(engine, node_limit=61, **options) as environment:
            node, _, total, done, info = environment.reset(source)
            while not done:
                seen.append(
                    (node.number, node.lp_value, node.lp_count, node.solution.tobytes(), choose(node, len(seen)))
                )
                node, _, reward, done, info = environment.step(seen[-1][-1])
                total += reward
        assert -total == info["nodes"] == 1 + 2 * len(seen)
        return seen

    expert = expertgen.load_policy("pa-la-sb")
    asked = trace(lambda node, _: node.candidates[expert.label(node).choice])
    assert trace(lambda _, step: asked[step][-1]) == asked
    assert len(asked) > 3


def test_counting_leaves_does_not_disturb_scip(cli):
    options = [part for pair in BARE.items() for part in ("--scip-param", "{}={}".format(*pair))]
    with_leaves = solve(PORTFOLIO, "scip", "eff-sb", scip_params=BARE)["nodes"]
    assert cli.json("solve", PORTFOLIO, "--policy", "eff-sb", *options)["nodes"] == with_leaves > 1


@pytest.mark.parametrize(("engine", "options"), ENGINES[:2])
def test_leaves_are_classified_by_the_childrens_own_lps(engine, options):
    rule = expertgen.load_policy("pscost")
    nodes = walk("knapsack-small:rows=30,cols=50,density=0.1", engine, limit=40, **options)
    gains = np.array([rule.oracle.gains(node)[node.candidates == rule(node)][0] for node in nodes[:-1]])
    counts = nodes[-1].leaves.counts(nodes[-1].tree_size)
    assert list(counts[2 * INFEASIBLE : 2 * INFEASIBLE + 2]) == np.isinf(gains).sum(axis=0).tolist()
    assert 0 < sum(counts) < len(nodes)
    assert nodes[0].leaves.counts(nodes[0].tree_size) == (0,) * 6


@each_engine
@pytest.mark.parametrize("source", [KNAPSACK, PORTFOLIO])
def test_every_node_is_the_optimum_of_its_lp(engine, options, source):
    nodes = walk(source, engine, limit=25, **options)
    for node in nodes:
        assert scipy_value(node.lp, node.lower, node.upper) == pytest.approx(node.lp_value, rel=1e-7)
        assert node.lp.cost @ node.solution + node.lp.offset == pytest.approx(node.lp_value, rel=1e-7)
        assert (node.basis == BASIC).sum() == len(node.duals)
        assert node.distances.min() > 1e-6
    assert_gains(expertgen.gains_of(nodes[-1]), scipy_gains(nodes[-1]), nodes[-1])
    assert nodes[-1].depth > 1


@each_engine
def test_depth_first_goes_on_below_the_last_branching_or_one_of_its_ancestors(engine, options):
    path, nodes = [], walk(PORTFOLIO, engine, node_order="depth-first", **options)
    for node in nodes:
        assert path[: node.depth][-1:] == [node.parent][: node.depth]
        path[node.depth :] = [node.number]
    for order in NODE_ORDERS:
        assert solve(PORTFOLIO, engine, node_order=order, **options)["objective"] == pytest.approx(
            optimum_of(PORTFOLIO)
        )
    assert len(nodes) > 10


@each_engine
def test_a_dataset_of_each_engine_passes_its_checks(engine, options, tmp_path, cli):
    generate(tmp_path, PORTFOLIO, 30, engine=engine, trees_per_root=2, node_order="depth-first", **options)
    report = cli.json("inspect", tmp_path, "--resolve", 0.2)
    assert (report["samples"], report["verified"], report["faults"]) == (30, True, [])


@each_engine
def test_a_wrong_action_is_refused_and_the_episode_goes_on(engine, options):
    with expertgen.Environment(engine, **options) as environment:
        with pytest.raises(expertgen.InputError, match="reset"):
            environment.step(0)
        actions = environment.reset(PORTFOLIO)[1]
        with pytest.raises(expertgen.InputError, match="action set"):
            environment.step(10**6)
        assert environment.step(actions[0])[0].depth == 1


def test_abandoned_episodes_leak_no_thread_file_or_memory():
    def abandon(count):
        for _ in range(count):
            expertgen.Environment(scip_params=BARE).reset(PORTFOLIO)
        return threading.active_count(), psutil.Process().num_fds(), psutil.Process().memory_info().rss

    gc.disable()
    try:
        before, after = abandon(10), abandon(40)
    finally:
        gc.enable()
    assert after[:2] == before[:2]
    assert after[2] - before[2] < 40e6  # One model takes over 5 MB.


def test_ctrl_c_during_a_solve_reaches_the_caller_and_ends_the_solve():
    threads, timer = (
        threading.active_count(),
        threading.Timer(1.0, signal.pthread_kill, [threading.main_thread().ident, signal.SIGINT]),
    )
    instance = expertgen.load_instance("setcover:rows=1500")
    timer.start()
    with pytest.raises(KeyboardInterrupt):
        solve(instance, "scip", "relpscost")
    timer.join()
    assert threading.active_count() == threads


def test_ctrl_c_ends_the_solve_command_without_a_traceback():
    process = subprocess.Popen(
        [*COMMAND, "solve", "portfolio", "--policy", "random"], stderr=subprocess.PIPE, text=True
    )
    while sum(psutil.Process(process.pid).cpu_times()[:2]) < 2:
        time.sleep(0.1)
    process.send_signal(signal.SIGINT)
    assert "Traceback" not in process.communicate(timeout=60)[1]
    assert process.returncode in (130, -signal.SIGINT)


def test_scips_log_appears_when_it_is_asked_for_and_leaves_the_json_alone(cli, capfd):
    solve(KNAPSACK, "scip", "pscost", scip_params={"display/verblevel": 4})
    assert "SCIP Status" in capfd.readouterr().out
    code, out, err = cli("solve", KNAPSACK, "--scip-param", "display/verblevel=4", "--json")
    assert (code, json.loads(out)["status"], err.count("SCIP Status")) == (0, "optimal", 1)
    assert "SCIP Status" not in "".join(cli("solve", KNAPSACK)[1:])
