import os
import subprocess
import sys
from functools import partial

import pytest

from expertgen.scip import api

CALLER = """
from constant import STEP
from expertgen.base.jit import compiled

@compiled
def advance(x):
    return x + STEP
"""


def run(folder, program, **environment):
    command = [sys.executable, "-Bc", program]
    return subprocess.check_output(command, cwd=folder, env=os.environ | environment, text=True).strip()


def test_compiled_code_follows_a_constant_from_another_file(tmp_path):
    (tmp_path / "caller.py").write_text(CALLER)
    results = []
    for step in (1, 2):
        (tmp_path / "constant.py").write_text(f"STEP = {step}")
        results.append(run(tmp_path, "import caller; print(caller.advance(1))"))
    assert results == ["2", "3"]


@pytest.mark.parametrize("mode", [0o700, 0o777], ids=["private", "open to others"])
def test_without_a_writable_install_or_home_only_a_private_folder_is_the_cache(mode, tmp_path):
    (tmp_path / "caller.py").write_text(CALLER)
    (tmp_path / "constant.py").write_text("STEP = 1")
    (blocked := tmp_path / "__pycache__").write_text("A file, so that no user can make this folder.")
    (cache := tmp_path / f"expertgen-compiled-{os.getuid()}").mkdir()
    cache.chmod(mode)
    places = {"HOME": str(blocked), "XDG_CACHE_HOME": str(blocked), "NUMBA_CACHE_DIR": "", "TMPDIR": str(tmp_path)}
    assert run(tmp_path, "import caller; print(caller.advance(1))", **places) == "2"
    assert any(cache.rglob("*.nbi")) == (mode == 0o700)


def test_another_major_version_of_scip_is_refused_before_any_call(monkeypatch):
    monkeypatch.setattr(api, "_MAJOR", 9)
    api._require_known_version.cache_clear()
    with pytest.raises(api.ExpertgenError, match="has loaded SCIP 10"):
        api.integer("SCIPgetNCompressions", 0)


def test_of_two_processes_one_compiles_and_says_so_and_a_later_one_is_silent(tmp_path):
    (tmp_path / "caller.py").write_text(CALLER)
    (tmp_path / "constant.py").write_text("STEP = 1")
    program = """
import caller, logging, pathlib, sys, time
logging.basicConfig(stream=sys.stdout, level=logging.INFO)
pathlib.Path(sys.argv[1]).touch()
while len(list(pathlib.Path().glob("ready-*"))) < 2:
    time.sleep(0.001)
caller.advance(1)
print(len(caller.advance.stats.cache_misses))
"""
    start = partial(subprocess.Popen, cwd=tmp_path, stdout=subprocess.PIPE, text=True)
    both = [start([sys.executable, "-Bc", program, f"ready-{number}"]) for number in range(2)]
    silent, compiler = sorted((process.communicate()[0] for process in both), key=lambda text: text[-2])
    assert (silent[-2], compiler[-2], "compiling" in compiler) == ("0", "1", True)
    assert start([sys.executable, "-Bc", program, "ready-2"]).communicate()[0] == "0\n"


LATE_CODE = """
import sys
from contextlib import closing
from numba.core.dispatcher import Dispatcher
import expertgen
from expertgen.engines.environment import open_search
from expertgen.engines.search import Settings
from expertgen.evaluate.play import play
from expertgen.evaluate.warming import warm_up

def loaded():
    modules = [module for name, module in sys.modules.items() if name.startswith("expertgen")]
    found = [own for module in modules for own in vars(module).values() if isinstance(own, Dispatcher)]
    return {(own.__name__, signature) for own in found for signature in own.signatures}

BARE = {"presolving/maxrounds": 0, "separating/maxroundsroot": 0}
policy, settings = expertgen.load_policy("%s"), Settings("scip", node_limit=5, scip_params=BARE)
warm_up(policy, settings)
warm = loaded()
for source in ("cauctions", "indset:nodes=200", "facilities:customers=75,facilities=75"):
    with closing(open_search(expertgen.load_instance(source), settings, 0)) as search:
        play(policy, 0, lambda: None, search)
print(bool(warm), sorted(name for name, _ in loaded() - warm))
"""


@pytest.mark.parametrize("policy", ["pa-la-sb", "pretrained:general", "pretrained:general:fast=true"])
def test_no_code_is_loaded_or_compiled_while_the_clock_runs(policy, tmp_path):
    assert run(tmp_path, LATE_CODE % policy) == "True []"


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
@pytest.mark.parametrize("kept", [0, 40])
def test_a_damaged_file_in_the_cache_is_compiled_again(suffix, kept, tmp_path):
    (tmp_path / "caller.py").write_text(CALLER + "\ndef twice(x):\n    return 2 * x\n")
    (tmp_path / "constant.py").write_text("STEP = 1")
    program = """
import caller
from expertgen.base.jit import callback
twice = callback(caller.twice, "int64(int64)")
print(twice.ctypes(caller.advance(1)), len(caller.advance.stats.cache_misses), twice.cache_hits)
"""
    assert run(tmp_path, program, NUMBA_CACHE_DIR="") == "4 1 0"
    for path in tmp_path.rglob(f"*.{suffix}"):
        path.write_bytes(path.read_bytes()[:kept])
    assert [run(tmp_path, program, NUMBA_CACHE_DIR="") for _ in range(2)] == ["4 1 0", "4 0 1"]


AFTER_THE_DOCTOR = """
import importlib, pkgutil, sys
from numba.core.dispatcher import Dispatcher
import expertgen
from expertgen.cli.doctor import doctor

doctor()
names = [own.name for own in pkgutil.walk_packages(expertgen.__path__, "expertgen.") if "__main__" not in own.name]
found = {own for name in names for own in vars(importlib.import_module(name)).values() if isinstance(own, Dispatcher)}
print(len(found) > 30, [own.__name__ for own in found if not own.signatures and own.__name__ != "factorise"])
print(sum(len(own.stats.cache_misses) for own in found))
"""


def test_the_doctor_reaches_every_compiled_function_and_its_cache_serves_the_next_process(tmp_path):
    assert run(tmp_path, AFTER_THE_DOCTOR).splitlines()[0] == "True []"
    assert run(tmp_path, AFTER_THE_DOCTOR).splitlines()[1] == "0"


UNDER_ATTACH = (
    LATE_CODE.partition("BARE =")[0]
    + """
model = expertgen.load_instance("cauctions").model()
model.setParams({"limits/nodes": 30, "separating/maxroundsroot": 0})
counts, warm = expertgen.attach(model, %s), loaded()
model.optimize()
print(counts.decisions > 0, sorted(name for name, _ in loaded() - warm))
"""
)


@pytest.mark.parametrize(
    "policy", ["'quick'", "lambda node: expertgen.tableau_of(node) and expertgen.gains_of(node)[:, 0]"]
)
def test_attach_compiles_before_the_solve(policy, tmp_path):
    assert run(tmp_path, UNDER_ATTACH % policy) == "True []"


def test_a_program_without_logging_hears_of_compiling(tmp_path):
    (tmp_path / "caller.py").write_text(CALLER)
    (tmp_path / "constant.py").write_text("STEP = 1")
    done = subprocess.run(
        [sys.executable, "-Bc", "import caller; caller.advance(1)"], cwd=tmp_path, capture_output=True
    )
    assert b"is compiling" in done.stderr
