import csv
import re
import subprocess
import sys
import tomllib
from types import SimpleNamespace

import numpy as np
import pytest
from support import BARE, KNAPSACK, PORTFOLIO, ROOT, TINY, command, generate

import expertgen
from expertgen.base.shipped import shipped
from expertgen.cli import app
from expertgen.cli.output import progress_bar
from expertgen.experts.baselines import BASELINES
from expertgen.experts.rules import RULES
from expertgen.problems.families import FAMILIES

pytestmark = pytest.mark.usefixtures("warm_workers")


@pytest.mark.parametrize(
    ("engine", "sources", "experts"),
    [
        ("scip", [PORTFOLIO], list(RULES)),
        ("textbook", [f"{family}:{TINY[family]}" for family in FAMILIES], ["pa-la-sb"]),
    ],
    ids=["every-rule", "every-family"],
)
def test_every_rule_and_family_runs_through_generate_train_and_evaluate(engine, sources, experts, tmp_path):
    options = {"engine": engine, "scip_params": BARE if engine == "scip" else {}, "jobs": 1}
    for rule in experts:
        generate(tmp_path / rule, sources, 12 * len(sources), expert=rule, episode_samples=3, **options)
        labelled = {sample.episode % len(sources) for sample in expertgen.open_dataset(tmp_path / rule)}
        assert len(labelled) == len(sources)
        assert expertgen.train_student(tmp_path / rule, tmp_path / f"{rule}.pt", epochs=1, jobs=1)["train_loss"] > 0
    rules = [name for name in RULES if engine == "scip" or name != "eff-card"]
    baselines = [name for name in BASELINES if engine == "scip" or name != "relpscost"]
    policies = [*rules, *baselines, *(tmp_path / f"{rule}.pt" for rule in experts)]
    expertgen.evaluate_policies(sources, policies, tmp_path / "runs", count=1, **options)
    runs = csv.DictReader((tmp_path / "runs/runs.csv").read_text().splitlines())
    optima = np.reshape([float(run["objective"]) for run in runs], (len(sources), len(policies)))
    np.testing.assert_allclose(optima / optima[:, :1], 1, rtol=1e-6)


@pytest.mark.parametrize(
    ("arguments", "named"),
    [
        (["solve", "setcovr"], "did you mean 'setcover'"),
        (["solve", "setcover:row=5"], "did you mean 'rows'"),
        (["solve", "setcover:rows=many"], "rows must be a whole number"),
        (["solve", "setcover:density=2"], "density"),
        (["solve", "matching:nodes=3"], "cannot have 1000 edges"),
        (["solve", "missing.mps"], "missing.mps: no such file"),
        (["solve", KNAPSACK, "--policy", "pa-la-sv"], "did you mean 'pa-la-sb'"),
        (["solve", KNAPSACK, "--policy", "eff-sb:amin=1"], "did you mean 'a_min'"),
        (["solve", KNAPSACK, "--policy", "eff-sb:a_min=-1"], "a_min"),
        (["solve", KNAPSACK, "--policy", "missing.pt"], "missing.pt: no such file"),
        (["solve", KNAPSACK, "--policy", "no_such_module:rule"], "no_such_module"),
        (["solve", KNAPSACK, "--policy", "relpscost", "--engine", "textbook"], "def-rb"),
        (["solve", KNAPSACK, "--engine", "scipp"], "did you mean 'scip'"),
        (["solve", KNAPSACK, "--gains", "kernal"], "did you mean 'kernel'"),
        (["solve", KNAPSACK, "--primal-gap", "nan"], "--primal-gap"),
        (["solve", KNAPSACK, "--primal-gap", "0", "--primal-bound", "1"], "not both"),
        (["solve", KNAPSACK, "--node-limit", "x"], "--node-limit"),
        (["solve", KNAPSACK, "--seed", "-1"], "--seed"),
        (["solve", KNAPSACK, "--scip-param", "limits/tim=1"], "limits/time"),
        (["solve", KNAPSACK, "--scip-param", "limits/time=-4"], "limits/time"),
        (["generate", KNAPSACK, "--out", "out"], "--samples"),
        (["generate", KNAPSACK, "--out", "out", "--samples", "0"], "--samples"),
        (["generate", KNAPSACK, "--out", "out", "--samples", "1", "--query-rate", "0"], "--query-rate"),
        (["generate", KNAPSACK, "--out", "out", "--samples", "1", "--jobs", "0"], "--jobs"),
        (["generate", KNAPSACK, "--out", "out", "--samples", "1", "--expert", "relpscost"], "relpscost"),
        (["generate", ".", "--out", "out", "--samples", "1"], "no .mps or .lp files"),
        (["inspect", "."], "not a dataset"),
        (["train", "nowhere", "--out", "a.pt"], "nowhere"),
        (["train", ".", "--out", "a.pt", "--param", "widht=3"], "did you mean 'width'"),
        (["evaluate", KNAPSACK, "--out", "out"], "--policy"),
        (["reproduce", "--family", "setcover"], "family of the paper"),
        (["solve", KNAPSACK, "--scip-param", "zzzzzzzzzzzzzzzzzzzzzzzzzzzzzz=1"], "is like it"),
        (["instances", KNAPSACK, "--out", "out", "--count", 10**9], "limit of 1,000,000"),
        (["evaluate", KNAPSACK, "--out", "out", "--policy", "pscost", "--seeds", 10**9], "limit of 1,000,000"),
        (["tune", KNAPSACK, "--out", "a.toml", "--count", 10**9], "limit of 1,000,000"),
        (["reproduce", "--count", 10**9], "limit of 1,000,000"),
        (["generate", KNAPSACK, "--out", "out", "--samples", "1", "--jobs", 10**9], "limit of 1,024"),
        (["genrate"], "genrate"),
    ],
)
def test_bad_input_exits_2_with_one_line_and_writes_nothing(arguments, named, cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert named in cli.refuses(*arguments)
    assert not list(tmp_path.iterdir())


def test_a_recipe_gives_defaults_that_options_override(tmp_path, cli, reference):
    recipe = tmp_path / "my recipe.toml"
    recipe.write_text(
        f'sources = ["{KNAPSACK}"]\nengine = "textbook"\nseed = 9\n'
        "[generate]\nsamples = 60\nepisode_samples = 12\n[train]\nepochs = 1\n"
    )
    assert (
        cli.json("generate", "--config", recipe, "--seed", 0, "--out", tmp_path / "data")["digest"]
        == reference[1]["digest"]
    )


@pytest.mark.parametrize(
    ("text", "named"),
    [
        ("sampels = 3", "did you mean 'samples'"),
        ("samples = 1.5", "--samples"),
        ("seed = [1]", "one value"),
        ("Dear reader", "not valid TOML"),
        ("", "empty"),
    ],
)
def test_a_bad_recipe_is_refused(text, named, tmp_path, cli):
    (tmp_path / "recipe.toml").write_text(text)
    extra = ["--samples", 1] * ("samples" not in text)
    assert named in cli.refuses(
        "generate", KNAPSACK, "--config", tmp_path / "recipe.toml", "--out", tmp_path / "data", *extra
    )


@pytest.mark.parametrize(
    "path",
    sorted([*ROOT.glob("datasets/*.toml"), *ROOT.glob("train/*.toml")]),
    ids=lambda p: f"{p.parent.name}/{p.name}",
)
def test_shipped_recipes_run(path, cli, tmp_path, dataset):
    small = [PORTFOLIO, "--jobs", 1, "--out", tmp_path / "out"]
    assert cli.json("generate", *small, "--config", path, "--samples", 1)["samples"] == 1
    if path.parent.name == "train":
        assert cli.json("train", dataset, "--config", path, "--epochs", 1, "--out", tmp_path / "a.pt")["epochs"] == 1


@pytest.mark.parametrize(("name", "runs"), [("cheap", 6 * 7 * 20), ("paper", 14 * 5 * 20)])
def test_the_recipes_of_the_results_plan_their_whole_grid(name, runs, cli, tmp_path, monkeypatch):
    monkeypatch.chdir(ROOT)
    options = "--config", f"benchmarks/recipes/{name}.toml", "--minutes", 0, "--out", tmp_path
    assert cli.json("reproduce", *options)["planned"] == runs


@pytest.mark.parametrize("path", shipped("fitted").values(), ids=lambda path: path.stem)
def test_a_shipped_rule_differs_from_the_default_only_where_its_gain_held(path):
    record = tomllib.loads(path.read_text())["tuning"]
    families = {source.partition(":")[0] for source in record["sources"]}
    assert families <= FAMILIES.keys() if path.stem == "general" else families == {path.stem}
    assert (expertgen.load_policy(f"fitted:{path.stem}").score != RULES[record.get("against", "pa-la-sb")]) == record[
        "kept"
    ]


def test_the_documented_custom_expert_labels_from_the_command_line(tmp_path):
    (source,) = re.findall(r"```python\n(# my_rule\.py.*?)```", (ROOT / "docs/extending.md").read_text(), re.DOTALL)
    (tmp_path / "my_rule.py").write_text(source + "print('chatter')\n")
    options = "--engine", "textbook", "--samples", 5, "--out", "data", "--json"
    done = command("generate", KNAPSACK, "--expert", "my_rule:balanced", *options, cwd=tmp_path)
    assert (done.returncode, done.stdout[0], done.stdout.count("\n")) == (0, "{", 1), done.stderr
    namespace = {}
    exec(source, namespace)
    for sample in expertgen.open_dataset(tmp_path / "data"):
        assert sample.scores == pytest.approx(namespace["balanced"](sample.state, sample.lp_gains))


def test_list_and_doctor(cli):
    listed = cli.json("list")
    assert (len(listed["families"]), listed["rules"]["def-rb"]["reliability"]) == (22, 8)
    assert all(name in cli("list")[1] for name in (*FAMILIES, *RULES, *BASELINES, "pretrained:", "fitted:", "mostinf"))
    assert (listed["pretrained"]["setcover"]["engine"], listed["fitted"]["matching"]["engine"]) == ("scip", "textbook")
    report = cli.json("doctor")
    assert (report["kernel"]["ok"], report["kernel"]["children"] > 100, report["engines"]["scip"]) == (
        True,
        True,
        "available",
    )


def test_every_command_is_in_the_manual():
    manual = (ROOT / "docs/commands.md").read_text()
    assert not [own for own in app.registered_commands if f"`{own.name or own.callback.__name__}" not in manual]


def test_help_and_listings_are_whole_and_in_the_users_words(cli, dataset):
    summaries = " ".join(cli("--help")[1].split())
    for entry in app.registered_commands:
        assert entry.callback.__doc__ in summaries
        assert "list[" not in cli(entry.name, "--help")[1]
    listed = cli("list")[1]
    assert ("learning_rate=0.004" in listed, max(map(len, listed.splitlines())) <= 80) == (True, True)
    assert re.match(rf"expert +pa-la-sb\nengine +textbook\nsources +{KNAPSACK}\n", cli("inspect", dataset)[1])


def test_the_time_left_ignores_resumed_work_and_grows_while_nothing_finishes(capfd, monkeypatch):
    clock = iter([0, 0, 60, 600])
    monkeypatch.setattr("expertgen.cli.output.time", SimpleNamespace(monotonic=clock.__next__))
    with progress_bar("work") as progress:
        for done in (4, 6, 6):
            progress(done, 10)
    assert capfd.readouterr().err.splitlines() == ["work: 60%, about 0:02:00 left", "work: 60%, about 0:20:00 left"]


def test_the_first_crumb_of_work_gives_no_time_left(capfd, monkeypatch):
    monkeypatch.setattr("expertgen.cli.output.time", SimpleNamespace(monotonic=iter([0, 0, 31]).__next__))
    with progress_bar("work") as progress:
        progress(0, 8000)
        progress(2, 8000)
    assert capfd.readouterr().err == "work: 0%\n"


def test_the_progress_bar_labels_its_clocks(capfd, monkeypatch):
    monkeypatch.setenv("FORCE_COLOR", "1")
    with progress_bar("work") as progress:
        progress(1, 2)
    assert re.search(r"elapsed: \S*0:00:00\S* +left: ", capfd.readouterr().err)


def python(program, folder):
    return subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, cwd=folder)


def test_help_imports_nothing_heavy(tmp_path):
    program = "import sys; from expertgen.cli import run; run(['--help']); print({'numpy', 'rich'} & set(sys.modules))"
    assert python(program, tmp_path).stdout.endswith("set()\n")


@pytest.mark.skipif(sys.platform != "linux", reason="reads what GNU OpenMP prints")
def test_the_threads_of_training_do_not_spin(tmp_path, monkeypatch):
    monkeypatch.setenv("OMP_DISPLAY_ENV", "VERBOSE")
    monkeypatch.delenv("OMP_WAIT_POLICY", raising=False)
    done = python(
        "import sys; from expertgen.cli import main; sys.argv[1:] = ['train', '.', '--out', 'a.pt']; main()", tmp_path
    )
    assert set(re.findall(r"GOMP_SPINCOUNT = '(\d+)'", done.stderr)) == {"0"}


def test_without_the_extras_generate_runs_and_the_others_name_theirs(tmp_path):
    program = f"""
import sys
sys.modules['torch'] = sys.modules['distributed'] = None
from expertgen.cli import run
generate = ['generate', '{KNAPSACK}', '--engine', 'textbook', '--samples', '3', '--out', 'data']
assert run(['solve', '{KNAPSACK}', '--engine', 'textbook', '--policy', 'pretrained:setcover:verify=2']) == 0
print([run(generate), run(['train', 'data', '--out', 'a.pt']), run([*generate, '--scheduler', '127.0.0.1:1'])])
"""
    done = python(program, tmp_path)
    assert done.stdout.endswith("[0, 2, 2]\n"), done.stderr
    assert re.findall(r"expertgen\[(\w+)\]", done.stderr) == ["train", "cluster"]


@pytest.mark.parametrize("key", ["engine", "explore", "solu"])
def test_an_empty_value_in_a_recipe_is_refused(key, tmp_path, cli):
    (recipe := tmp_path / "recipe.toml").write_text(f'{key} = ""\n')
    assert f"{key} is empty" in cli.refuses(
        "generate", "cauctions", "--samples", 1, "--out", tmp_path / "a", "--config", recipe
    )
    assert "name is empty" in cli.refuses("solve", "cauctions", "--engine", "")


@pytest.mark.skipif(sys.platform != "linux", reason="counts the process's threads")
def test_in_python_training_keeps_an_idle_team_that_stops_the_spinning(tmp_path, monkeypatch):
    monkeypatch.delenv("OMP_WAIT_POLICY", raising=False)
    program = """
import os, torch
from expertgen.learn.threads import torch_threads
torch.set_num_threads(3)
before = len(os.listdir("/proc/self/task"))
with torch_threads(2):
    print(len(os.listdir("/proc/self/task")) - before > os.cpu_count(), torch.get_num_threads())
print(torch.get_num_threads())
"""
    assert python(program, tmp_path).stdout == "True 2\n3\n"
