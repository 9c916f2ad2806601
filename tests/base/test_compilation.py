import os
import subprocess
import sys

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
