import os
import resource
import signal
import subprocess
import sys
import time
from contextlib import suppress

import numpy as np
import psutil
import pytest
from support import BARE, COMMAND, KNAPSACK, PORTFOLIO, TEXTBOOK, command, generate

import expertgen
from expertgen.base.defaults import DEFAULT_UNDER_SCIP
from expertgen.base.locks import exclusive
from expertgen.data.manifest import Manifest
from expertgen.experts.rules import name_of

pytestmark = pytest.mark.usefixtures("warm_workers")

ARGUMENTS = ["generate", KNAPSACK, "--engine", "textbook", "--episode-samples", "12"]


def wait_for(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def samples_in(folder):
    return Manifest.read(folder).samples if (folder / "dataset.json").exists() else 0


def alive(process):
    with suppress(psutil.NoSuchProcess):
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    return False


def test_the_digest_depends_on_the_seed_and_not_on_jobs_or_extension(reference, tmp_path):
    assert generate(tmp_path / "jobs", jobs=3)["digest"] == reference[1]["digest"]
    assert generate(tmp_path / "seed", seed=1)["digest"] != reference[1]["digest"]
    assert (
        generate(tmp_path / "grown", samples=17, jobs=2)["digest"] == generate(tmp_path / "small", samples=17)["digest"]
    )
    assert (
        generate(tmp_path / "grown")["digest"]
        == generate(tmp_path / "grown", samples=5)["digest"]
        == reference[1]["digest"]
    )
    assert sorted(os.listdir(tmp_path / "grown")) == sorted(os.listdir(reference[0]))


def test_scip_gives_one_digest_with_any_number_of_jobs(tmp_path):
    options = {"engine": "scip", "scip_params": BARE, "query_rate": 0.5, "samples": 30}
    assert len({generate(tmp_path / str(jobs), PORTFOLIO, jobs=jobs, **options)["digest"] for jobs in (1, 2)}) == 1


@pytest.mark.parametrize(
    ("change", "named"),
    [
        ({"seed": 4}, "seed is 0 there and 4 here"),
        ({"expert": "pa-la-sb:eta=0.1"}, "expert eta"),
        ({"source": KNAPSACK + ",capacity=0.4"}, "capacity"),
    ],
)
def test_other_settings_are_refused_with_the_difference(dataset, change, named):
    before = (dataset / "dataset.json").read_bytes()
    with pytest.raises(expertgen.InputError, match=named):
        generate(dataset, **change)
    assert (dataset / "dataset.json").read_bytes() == before


def test_a_second_writer_and_a_folder_of_other_files_are_refused(dataset, tmp_path, cli):
    with exclusive(dataset):
        assert "another expertgen process" in cli.refuses(*ARGUMENTS, "--samples", 70, "--out", dataset)
    assert "not empty" in cli.refuses(*ARGUMENTS, "--samples", 70, "--out", tmp_path)


@pytest.mark.parametrize("damage", [lambda path: path.write_bytes(path.read_bytes()[:-9] + b"123456789"), os.remove])
def test_verify_names_a_damaged_shard_and_a_rerun_replaces_only_that(dataset, reference, cli, damage):
    first, second, *_ = sorted(dataset.glob("*.h5"))
    written = first.stat().st_mtime_ns
    damage(second)
    code, _, message = cli("inspect", dataset, "--verify")
    assert (code, second.name in message, first.name in message) == (2, True, False)
    generate(dataset)
    assert (cli.json("inspect", dataset, "--verify")["digest"], first.stat().st_mtime_ns) == (
        reference[1]["digest"],
        written,
    )


def test_the_query_rate_thins_samples_and_says_who_branches(tmp_path):
    def samples(name, **options):
        generate(tmp_path / name, PORTFOLIO, 30, episode_samples=30, **options)
        found = expertgen.open_dataset(tmp_path / name)
        return found, np.mean([sample.action == sample.candidates[sample.choice] for sample in found])

    thin, followed = samples("thin", query_rate=0.2, explore="random")
    assert followed == 1
    assert 2 < sum(e.decisions for e in thin.manifest.listed()) / 30 < 10
    explored, followed = samples("explored", explore="most-fractional")
    assert followed < 1
    assert all(sample.action == expertgen.load_policy("most-fractional")(sample.state) for sample in explored)


def test_a_time_limit_that_cuts_an_episode_is_recorded(tmp_path):
    def slow(node, gains):
        time.sleep(0.3)
        return gains[:, 0]

    report = generate(tmp_path, PORTFOLIO, 6, expert=slow, time_limit=0.5)
    assert 0 in report["cut_by_time_limit"]


def test_later_visits_of_a_file_give_other_nodes(tmp_path, cli):
    (file,) = cli.json("instances", PORTFOLIO, "--out", tmp_path)["files"]
    generate(tmp_path / "data", file, 20, episode_samples=5)
    nodes = {sample.lower.tobytes() + sample.upper.tobytes() for sample in expertgen.open_dataset(tmp_path / "data")}
    assert len(nodes) > 12


def test_a_bad_file_of_a_folder_is_reported_and_skipped(tmp_path, cli):
    cli.json("instances", KNAPSACK, "--count", 2, "--out", tmp_path / "files")
    (tmp_path / "files/broken.lp").write_text("Dear reader")
    code, _, warnings = cli("generate", tmp_path / "files", *ARGUMENTS[2:], "--samples", 30, "--out", tmp_path / "data")
    report = cli.json("inspect", tmp_path / "data")
    assert (code, warnings.count("broken.lp"), report["samples"], report["faults"][0]["status"]) == (
        0,
        1,
        30,
        "skipped",
    )


@pytest.mark.parametrize("engine", ["scip", "textbook"])
def test_sources_that_never_branch_end_with_an_explanation(tmp_path, cli, engine):
    source = "knapsack-small:rows=1,cols=3,capacity=1"
    assert "never branch" in cli.refuses(
        "generate", source, "--engine", engine, "--samples", 5, "--out", tmp_path, "--jobs", 1
    )


def test_episodes_that_meet_a_limit_before_any_decision_are_named_after_the_first_few(tmp_path, cli, monkeypatch):
    monkeypatch.setattr("expertgen.jobs.generate._HINT_SECONDS", 0.0)
    messages = cli("generate", KNAPSACK, "--samples", 5, "--node-limit", 1, "--out", tmp_path, *TEXTBOOK)[2]
    assert "the first 3 episodes ended before any decision: they reach a limit" in messages
    assert messages.count("raise the node limit") == 2


def test_the_advice_for_a_family_that_scip_solves_at_the_root_works_in_the_same_folder(tmp_path, cli, monkeypatch):
    monkeypatch.setattr("expertgen.jobs.generate._HINT_SECONDS", 0.0)
    arguments = "generate", "knapsack-small", "--samples", 5, "--out", tmp_path, "--jobs", 1
    code, _, messages = cli(*arguments)
    assert (code, messages.count("use --engine textbook")) == (2, 2)
    assert cli.json(*arguments, "--engine", "textbook")["samples"] == 5


def test_ties_and_repeats_are_reported(tmp_path, cli, caplog):
    small = expertgen.load_instance("knapsack-small:rows=12,cols=20,density=0.3")
    generate(tmp_path / "fine")
    assert not caplog.text
    generate(tmp_path / "data", small, 600, expert=lambda node: node.candidates * 0, episode_samples=99)
    nodes = {sample.lower.tobytes() + sample.upper.tobytes() for sample in expertgen.open_dataset(tmp_path / "data")}
    assert cli.json("inspect", tmp_path / "data")["statistics"]["repeats"] == pytest.approx(1 - len(nodes) / 600)
    assert "100% of the labels are ties" in caplog.text
    assert "of the samples repeat" in caplog.text


def test_published_optima_serve_generate_and_an_unused_file_is_named(tmp_path, cli):
    (tmp_path / "a.mps").write_bytes(expertgen.load_instance(PORTFOLIO).text)
    (solu := tmp_path / "a.solu").write_text("=opt= a 1.25\n")
    generate(tmp_path / "data", tmp_path / "a.mps", 1, primal_gap=0.0, solu=solu)
    assert expertgen.open_dataset(tmp_path / "data")[0].state.primal_bound == 1.25
    options = "--solu", solu, "--engine", "textbook"
    assert "--primal-gap, which is not given" in cli("solve", tmp_path / "a.mps", *options)[2]
    assert (
        "none of the sources"
        in cli(*ARGUMENTS, *options, "--primal-gap", 0, "--samples", 1, "--out", tmp_path / "b")[2]
    )


def test_the_time_limit_covers_the_optimum_whose_search_is_announced(cli, monkeypatch):
    monkeypatch.setattr("expertgen.problems.optima._QUIET_SECONDS", 0.1)
    code, _, message = cli("solve", "setcover:rows=2000", "--primal-gap", 0, "--time-limit", 2)
    assert (code, "computing the optimum" in message, "--time-limit ran out" in message) == (2, True, True)


def crash():
    os.kill(os.getpid(), signal.SIGSEGV)


def hang():
    time.sleep(600)


def hoard():
    kept = []
    for _ in range(100):
        kept.append(np.ones(2**22))
        time.sleep(0.05)


@pytest.mark.parametrize(
    ("fault", "options", "cause"),
    [(crash, {}, "SIGSEGV"), (hang, {"stall_limit": 12}, "hung"), (hoard, {"memory_limit": 700}, "memory")],
)
def test_a_faulty_episode_costs_only_itself(fault, options, cause, tmp_path, caplog):
    cursed = expertgen.load_instance(KNAPSACK, 1).problem.lp.cost

    def expert(node, gains):
        if np.array_equal(node.lp.cost, cursed):
            fault()
        return gains.min(axis=1)

    report = generate(tmp_path, samples=30, expert=expert, **options)
    (recorded,) = report["faults"]
    assert (report["samples"], recorded["episode"], cause in recorded["cause"], cause in caplog.text) == (
        30,
        1,
        True,
        True,
    )


def test_a_full_disk_gives_a_clear_error_and_a_dataset_that_opens_and_resumes(tmp_path, reference):
    generate(tmp_path, samples=24)

    def no_room():
        resource.setrlimit(resource.RLIMIT_FSIZE, (12_000, 12_000))

    done = command(*ARGUMENTS, "--samples", 60, "--out", tmp_path, preexec_fn=no_room)
    assert (done.returncode, "is full" in done.stderr) == (1, True)
    assert len(list(expertgen.open_dataset(tmp_path))) == 24
    assert generate(tmp_path)["digest"] == reference[1]["digest"]


def test_kills_and_ctrl_c_change_nothing_and_leave_no_process(tmp_path):
    expected, out, seen = generate(tmp_path / "calm", samples=1800)["digest"], tmp_path / "data", []
    random = np.random.RandomState(0)
    for blow in ("parent", "worker", "interrupt", "parent"):
        before = samples_in(out)
        arguments = [*COMMAND, *ARGUMENTS, "--samples", "1800", "--out", out, "--jobs", "2"]
        parent = subprocess.Popen(arguments, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True)
        wait_for(lambda before=before: samples_in(out) > before)
        time.sleep(0.1 * random.random_sample())
        seen += psutil.Process(parent.pid).children()
        if blow == "worker":
            seen[-1].kill()
            wait_for(lambda parent=parent, seen=seen: set(psutil.Process(parent.pid).children()) - set(seen))
            seen += psutil.Process(parent.pid).children()
        parent.send_signal(signal.SIGINT if blow == "interrupt" else signal.SIGKILL)
        assert "Traceback" not in parent.communicate(timeout=60)[1]
        assert parent.returncode == (130 if blow == "interrupt" else -signal.SIGKILL)
        assert len(list(expertgen.open_dataset(out))) > before
    assert generate(out, samples=1800, jobs=2)["digest"] == expected
    wait_for(lambda: not any(map(alive, seen)))
    assert sorted(os.listdir(out)) == sorted(os.listdir(tmp_path / "calm"))


@pytest.fixture
def cluster(tmp_path):
    """A scheduler and two workers on loopback, each in a folder of its own."""
    file, processes = tmp_path / "scheduler.json", []
    local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0", "--scheduler-file", file]
    roles = [["dask_scheduler", "--port", "0"], *[["dask_worker", "--nthreads", "1", "--no-nanny"]] * 2]
    try:
        for number, (role, *options) in enumerate(roles):
            (folder := tmp_path / f"host-{number}").mkdir()
            arguments = [sys.executable, "-m", f"distributed.cli.{role}", *options, *local]
            processes.append(subprocess.Popen(arguments, cwd=folder, stderr=subprocess.DEVNULL))
        import distributed

        with distributed.Client(scheduler_file=str(file), timeout=120) as client:
            client.wait_for_workers(2, timeout=120)
            address = client.scheduler.address
        yield address, processes[1:]
    finally:
        for process in processes:
            process.kill()
            process.wait()


def test_dask_with_a_killed_worker_gives_the_local_results(cluster, tmp_path, monkeypatch, cli):
    address, workers = cluster
    monkeypatch.chdir(tmp_path)  # The workers cannot resolve these relative paths.
    cli.json("instances", KNAPSACK, "--count", 6, "--out", "files")
    orphans = []

    def kill_midway(done, total):
        if done > total / 3 and not orphans and (children := psutil.Process(workers[0].pid).children()):
            orphans.extend(children)
            workers[0].kill()

    remote = generate("remote", "files", 400, scheduler=address, jobs=None, progress=kill_midway)
    assert (remote["digest"], remote["faults"]) == (generate("local", "files", 400, jobs=2)["digest"], [])
    assert orphans
    wait_for(lambda: not any(map(alive, orphans)))
    compared = [
        cli.json(
            "evaluate", "files", "--engine", "textbook", "--policy", "def-sb", "--out", f"runs{len(where)}", *where
        )
        for where in ([], ["--scheduler", address])
    ]
    assert compared[0]["policies"][0]["nodes"] == compared[1]["policies"][0]["nodes"]


def test_a_users_policy_generator_and_helper_module_travel_to_dask(cluster, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "travelling_helper.py").write_text("def score(node):\n    return node.distances[:, 0]\n")
    (tmp_path / "travelling.py").write_text(
        "import expertgen, travelling_helper\n"
        "class Rule(expertgen.Policy):\n"
        "    def scores(self, node):\n"
        "        return travelling_helper.score(node)\n"
        "def make(rng):\n"
        f"    return expertgen.load_instance('{KNAPSACK}', int(rng.integers(99))).model()\n"
    )
    mine = {"source": "travelling.py:make", "expert": "travelling.py:Rule", "explore": "travelling.py:Rule"}
    remote = generate("remote", scheduler=cluster[0], **mine)
    assert (remote["digest"], remote["faults"]) == (generate("local", **mine)["digest"], [])
    result = expertgen.evaluate_policies(mine["source"], mine["expert"], "runs", count=2, scheduler=cluster[0])
    assert result["policies"][0]["solved"] == 2


def test_an_interrupted_command_frees_its_dask_workers(cluster, tmp_path):
    marker = tmp_path / "running"

    def stuck(node):
        marker.write_text(str(os.getpid()))
        time.sleep(600)

    def interrupt(done, total):
        if marker.exists() and marker.read_text():
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        generate(tmp_path / "data", expert=stuck, scheduler=cluster[0], progress=interrupt)
    wait_for(lambda: not psutil.pid_exists(int(marker.read_text())))


def test_a_malformed_scheduler_address_is_refused(tmp_path, cli):
    assert "--scheduler" in cli.refuses(
        *ARGUMENTS, "--samples", 5, "--out", tmp_path, "--scheduler", "nonsense://127.0.0.1:1"
    )


@pytest.mark.parametrize("rule", ["pa-la-sb", "fitted:general", "def-rb:reliability=inf"])
def test_a_dataset_goes_on_with_the_rule_that_it_began_with(rule, tmp_path):
    search = {"engine": "scip", "scip_params": BARE}
    generate(tmp_path / "extended", samples=3, expert=rule, **search)
    whole = generate(tmp_path / "whole", samples=6, expert=rule, **search)
    assert generate(tmp_path / "extended", samples=6, **search)["digest"] == whole["digest"]


def test_the_default_expert_depends_on_the_engine(tmp_path):
    assert name_of(generate(tmp_path / "textbook", samples=1)["settings"]["expert"]) == "pa-la-sb"
    assert (
        name_of(generate(tmp_path / "scip", samples=1, engine="scip", scip_params=BARE)["settings"]["expert"])
        == DEFAULT_UNDER_SCIP
    )
