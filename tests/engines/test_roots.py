import csv
import os
import signal
import sys
import threading
import time
from collections import Counter

import cloudpickle
import numpy as np
import pytest
from support import BARE, KNAPSACK, PORTFOLIO, generate

import expertgen
from expertgen.engines.roots import from_root
from expertgen.engines.scip_model import parameters_for
from expertgen.engines.search import Settings
from expertgen.evaluate.play import run_policy
from expertgen.parallel.lanes import Lanes
from expertgen.parallel.pool import Pool, Resources
from expertgen.scip.needs import Needs

pytestmark = pytest.mark.usefixtures("warm_workers")

cloudpickle.register_pickle_by_value(sys.modules[__name__])

SCIP = {"engine": "scip", "scip_params": BARE}


def in_one_worker(*tasks, **resources):
    with Pool(Resources(1, **resources)) as pool:
        return [outcome for _, outcome in pool.map(lambda task: task(), [(i, (task,)) for i, task in enumerate(tasks)])]


def on_root(play, keep=True, **settings):
    def task():
        return from_root(
            expertgen.load_instance(PORTFOLIO), Settings(scip_params=BARE, **settings), 0, None, play, keep
        )

    return task


def where(search):
    return os.getpid(), id(search)


def test_searches_run_in_forks_of_one_root_and_the_last_in_the_worker():
    found = in_one_worker(on_root(where), on_root(where), on_root(where, keep=False), os.getpid)
    assert len({search for _, search in found[:3]}) == 1
    assert len({pid for pid, _ in found[:3]}) == 3
    assert found[2][0] == found[3]


def test_a_worker_with_a_librarys_thread_does_not_fork():
    def start_thread():
        threading.Thread(target=time.sleep, args=(600,), daemon=True).start()
        return os.getpid()

    worker, (searcher, _) = in_one_worker(start_thread, on_root(where))
    assert worker == searcher


def test_a_fault_in_a_fork_is_reported_like_the_workers_own():
    def refuse(_search):
        raise expertgen.InputError("no")

    def hoard(_search):
        return np.ones(1 << 27), time.sleep(60)

    plays = refuse, lambda _: 1 / 0, lambda _: signal.raise_signal(signal.SIGSEGV), hoard, where
    *faults, last = in_one_worker(*map(on_root, plays), memory_limit=900)
    assert isinstance(faults[0], expertgen.InputError)
    for fault, words in zip(faults, ["no", "ZeroDivisionError", "SIGSEGV", "--memory-limit"], strict=True):
        assert words in str(fault)
    assert isinstance(last, tuple)


def test_the_time_for_which_a_root_waits_counts_for_nobody():
    def finish(search):
        search.run(None, Needs(native="relpscost"))
        return search.result()

    waiting = on_root(lambda _: time.sleep(4), time_limit=3.5)
    result = in_one_worker(waiting, on_root(finish, time_limit=3.5))[1]
    assert (result.status, result.seconds < 3.5) == ("optimal", True)


def test_evaluate_gives_each_policy_the_tree_that_it_has_alone(tmp_path):
    policies = ["pa-la-sb", "relpscost", "scip:pscost", "random", "pretrained:setcover", lambda node: node.candidates]
    expertgen.evaluate_policies(PORTFOLIO, policies, tmp_path, count=2, seeds=2, jobs=2, scip_params=BARE)
    runs = list(csv.DictReader((tmp_path / "runs.csv").read_text().splitlines()))
    items = expertgen.problems.sources.take(expertgen.problems.sources.parse_sources([PORTFOLIO]), 2, 2, 0, "test")
    alone = [
        run_policy(item.load(), expertgen.load_policy(policy), Settings(scip_params=BARE), seed).result
        for item in items
        for seed in range(2)
        for policy in policies
    ]
    assert [(int(run["nodes"]), int(run["fair_nodes"])) for run in runs] == [(r.nodes, r.fair_nodes) for r in alone]
    assert len({result.nodes for result in alone}) > 10


def test_scips_own_rule_builds_the_tree_of_a_plain_solve():
    instance, settings = expertgen.load_instance(PORTFOLIO), Settings(scip_params=BARE)
    with instance.opened() as model:
        model.setParams(parameters_for(settings, 0))
        model.optimize()
        plain = model.getNNodes(), model.getNLPIterations()

    def finish(search):
        search.run(None, Needs(native="relpscost"))
        return search.model.getNNodes(), search.model.getNLPIterations()

    assert in_one_worker(on_root(finish)) == [plain]
    assert plain[0] > 1


@pytest.mark.parametrize(("source", "options"), [(PORTFOLIO, SCIP), (KNAPSACK, {})], ids=["scip", "textbook"])
def test_the_trees_of_a_root_differ_and_their_digest_depends_on_no_jobs_or_extension(source, options, tmp_path, cli):
    def make(name, samples=45, **more):
        return generate(tmp_path / name, source, samples, episode_samples=5, **options, **more)

    digest = make("one", trees_per_root=3, jobs=1)["digest"]
    make("two", 12, trees_per_root=3, jobs=2)
    assert make("two", trees_per_root=3, jobs=2)["digest"] == digest
    make("plain", 10)
    episodes, plain = (expertgen.open_dataset(tmp_path / name).manifest.listed() for name in ("one", "plain"))
    assert [episodes[0].digest, episodes[3].digest] == [episode.digest for episode in plain[:2]]
    assert set(Counter((episode.instance_hash, episode.seed) for episode in episodes[:9]).values()) == {3}
    assert len({episode.digest for episode in episodes if episode.samples}) >= 9
    assert cli.json("inspect", tmp_path / "one", "--resolve", 0.2)["verified"]
    assert cli.json("merge", tmp_path / "one", tmp_path / "two", "--out", tmp_path / "both")["digest"] == digest
    with pytest.raises(expertgen.InputError, match="trees_per_root is 3 there"):
        make("one")


def test_without_leaves_the_samples_are_the_same_and_no_rule_can_read_zeros(tmp_path, cli):
    for name, leaves in (("with", True), ("without", False)):
        generate(tmp_path / name, PORTFOLIO, 12, expert="eff-sb", query_rate=0.3, leaves=leaves, **SCIP)
    for full, cheap in zip(*(expertgen.open_dataset(tmp_path / name) for name in ("with", "without")), strict=True):
        assert (full.node, full.lp_gains.tobytes()) == (cheap.node, cheap.lp_gains.tobytes())
        assert np.isnan(cheap.tree_features[6:]).all()
    report = cli.json("inspect", tmp_path / "without", "--verify")
    assert (report["verified"], "pa-la-sb" in report["statistics"]["disagreement"]) == (True, False)
    assert "--no-leaves" in cli("relabel", tmp_path / "without", "--expert", "pa-la-sb", "--out", tmp_path / "new")[2]
    with pytest.raises(expertgen.InputError, match="pa-la-sb needs them"):
        generate(tmp_path / "refused", PORTFOLIO, 1, expert="pa-la-sb", leaves=False, **SCIP)


def test_a_freed_worker_stays_in_its_lane_and_an_idle_one_helps():
    lanes = Lanes()
    for task in ("a1", "a2", "a3", "b1", "b2", "c1"):
        lanes.add(task[0], task)
    taken = [lanes.take(), lanes.take()]
    for lane in "bbc":
        lanes.release(lane)
        taken.append(lanes.take())
    assert (taken, lanes.take(), bool(lanes)) == (["a1", "b1", "b2", "c1", "a2"], "a3", False)
