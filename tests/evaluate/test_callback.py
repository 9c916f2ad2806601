import signal
import threading
from dataclasses import replace

import numpy as np
import pytest
from support import BARE, PORTFOLIO, untimed

import expertgen
from expertgen.engines.search import Settings
from expertgen.evaluate.play import run_policy


def watched(name, before_move):
    policy = expertgen.load_policy(name)
    move = policy.move
    policy.move = lambda node: before_move(node) or move(node)
    return policy


def run(policy, **limits):
    return run_policy(expertgen.load_instance(PORTFOLIO), policy, Settings(scip_params=BARE, **limits), 0)


@pytest.mark.parametrize("node_limit", [None, 3, 8])
@pytest.mark.parametrize("options", ["", ":fast=true,subtree=0"])
def test_a_student_builds_the_same_tree_in_either_thread(options, node_limit):
    threads = []
    student = watched(f"pretrained:general{options}", lambda _: threads.append(threading.get_ident()))
    inside = run(student, node_limit=node_limit)
    assert threading.get_ident() not in threads
    assert inside.decisions > 1 or node_limit == 3
    student.needs = replace(student.needs, callers_thread=True)
    outside = run(student, node_limit=node_limit)
    assert untimed(vars(inside.result)) == untimed(vars(outside.result))
    assert inside.decisions == outside.decisions
    np.testing.assert_array_equal(inside.branchings, outside.branchings)


def test_a_users_policy_stays_in_the_callers_thread():
    threads = []
    run(expertgen.load_policy(lambda node: threads.append(threading.current_thread()) or node.candidates))
    assert len(threads) > 1
    assert set(threads) == {threading.current_thread()}


def divide(node):
    if node.depth == 2:
        raise ZeroDivisionError


def interrupt(node):
    if node.depth == 1:
        signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
        threading.Event().wait(0.2)  # The decision ends after the stop has begun.


@pytest.mark.parametrize(("blow", "kind"), [(divide, ZeroDivisionError), (interrupt, KeyboardInterrupt)])
def test_an_error_or_ctrl_c_in_a_decision_reaches_the_caller_and_ends_the_solve(blow, kind, capfd):
    threads = []
    with pytest.raises(kind):
        run(watched("pretrained:general", lambda node: threads.append(threading.current_thread()) or blow(node)))
    assert not threads[-1].is_alive()
    assert capfd.readouterr().err == ""
