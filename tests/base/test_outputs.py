"""Nothing of the user's is lost."""

import errno
import fcntl
import os
import shutil
from pathlib import Path

import pytest
from support import KNAPSACK, TEXTBOOK, generate

from expertgen.base import locks
from expertgen.base.errors import InputError

pytestmark = pytest.mark.usefixtures("warm_workers")

FILE = "knapsack-medium-rows20-cols30-density0.15-{}-0-00000.mps"
EVALUATE = "evaluate", KNAPSACK, "--policy", "pscost", "--count", 1, *TEXTBOOK, "--out", "."
COMMANDS = {
    "instances": (("instances", KNAPSACK, "--out", "."), [FILE.format("train")]),
    "prepare": (("prepare", KNAPSACK, "--out", "."), [FILE.format("test")]),
    "evaluate": (EVALUATE, ["runs.jsonl", "runs.csv", "summary.csv", "summary.json", "report.html"]),
    "tune": (("tune", KNAPSACK, "--trials", 1, "--count", 2, *TEXTBOOK, "--out", "pyproject.toml"), ["pyproject.toml"]),
    "train": (("train", "../data", "--epochs", 1, "--out", "net.pt"), ["net.pt", "net.metrics.csv", "net.curves.png"]),
    "reproduce": (
        ("reproduce", "--family", KNAPSACK, "--rule", "pscost", "--count", 1, "--jobs", 1, "--out", "."),
        ["tree-sizes.csv", "mean-reductions.csv", "reductions.png"],
    ),
}


@pytest.mark.parametrize("command", COMMANDS)
def test_a_command_replaces_only_its_own_output_unless_it_is_told_to(command, dataset, tmp_path, cli, monkeypatch):
    arguments, names = COMMANDS[command]
    (tmp_path / "here").mkdir()
    monkeypatch.chdir(tmp_path / "here")
    for path in map(Path, names):
        path.write_text("[project]\n")
        assert f"{path}: expertgen did not write" in cli.refuses(*arguments)
        assert (os.listdir(), path.read_text()) == ([path.name], "[project]\n")
        path.unlink()
    for path in map(Path, names):
        path.write_text("[project]\n")
    cli.json(*arguments, "--overwrite")
    assert not any(Path(name).read_bytes().startswith(b"[project]") for name in names)
    cli.json(*arguments)


def test_generate_removes_only_its_own_unfinished_files(dataset, tmp_path, cli):
    theirs, ours = ["download.partial", ".notes.txt.0123abcd.partial", "shard-1-2.h5"], ".dataset.json.0123abcd.partial"
    for name in (*theirs, ours):
        (dataset / name).write_text("mine")
    generate(dataset, samples=62)
    assert [(dataset / name).exists() for name in (*theirs, ours)] == [True, True, True, False]
    (tmp_path / "new").mkdir()
    (tmp_path / "new/download.partial").write_text("mine")
    assert "not empty" in cli.refuses("generate", KNAPSACK, "--samples", 1, "--out", tmp_path / "new")


@pytest.mark.parametrize("command", [["export"], ["relabel", "--expert", "def-sb"]])
def test_a_failed_command_does_not_block_the_next(command, dataset, tmp_path, cli):
    last = max(dataset.glob("*.h5"))
    shutil.move(last, tmp_path / "aside")
    assert "damaged shard" in cli.refuses(*command, dataset, "--out", tmp_path / "out")
    assert any(path.suffix in (".pkl", ".h5") for path in (tmp_path / "out").rglob("*"))
    shutil.move(tmp_path / "aside", last)
    cli.json(*command, dataset, "--out", tmp_path / "out")
    assert "not empty" in cli.refuses(*command, dataset, "--out", tmp_path / "out")


def test_train_removes_its_folder_after_it_lets_go_of_the_lock_and_keeps_other_files(
    dataset, tmp_path, cli, monkeypatch
):
    unlink = Path.unlink

    def as_on_nfs(path, missing_ok=False):
        if path.name == locks.LOCK:
            with locks.exclusive(path.parent):  # This fails while the lock is held.
                pass
        unlink(path, missing_ok)

    monkeypatch.setattr(Path, "unlink", as_on_nfs)
    (tmp_path / "b.pt.training").mkdir()
    (tmp_path / "b.pt.training/notes").write_text("mine")
    for name in ("a.pt", "b.pt"):
        cli.json("train", dataset, "--epochs", 1, "--out", tmp_path / name)
    assert ((tmp_path / "a.pt.training").exists(), (tmp_path / "b.pt.training/notes").exists()) == (False, True)


@pytest.mark.parametrize("code", [errno.ENOSYS, errno.ENOLCK])
def test_without_flock_a_live_writer_is_respected_and_a_dead_ones_lock_expires(code, tmp_path, monkeypatch):
    def unsupported(*_):
        raise OSError(code, os.strerror(code))

    monkeypatch.setattr(fcntl, "flock", unsupported)
    monkeypatch.setattr(locks, "LEASE_SECONDS", 2.0)
    with locks.exclusive(tmp_path):
        with pytest.raises(InputError, match="another expertgen"), locks.exclusive(tmp_path):
            pass
        left_behind = (tmp_path / ".lock.lease").read_bytes()
    (tmp_path / ".lock.lease").write_bytes(left_behind)  # Its writer seems alive, as one on another machine would.
    with locks.exclusive(tmp_path):
        assert (tmp_path / ".lock.lease").read_bytes() != left_behind
