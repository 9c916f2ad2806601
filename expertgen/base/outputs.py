"""Keeps commands off files that are not theirs."""

import os
import re
import zipfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

from expertgen.base.errors import require
from expertgen.base.files import partial_target, write_atomically
from expertgen.base.locks import LOCK, exclusive

_SIGNATURES = {
    "model": rb"\ANAME (expertgen|prepared)\n(OBJSENSE\n    MAX\n)?ROWS\n N  cost\n",
    "journal": rb'\A\{"key": "',
    "runs": rb"\Ainstance,policy,primal_gap,seed,status,nodes,fair_nodes,",
    "summary": rb'\A(name,nodes,nodes_interval_low,|\{\n "sources": \[[^\0]*"by_primal_gap")',
    "report": rb"\A<!doctype html>.*<title>expertgen evaluation</title>",
    "reproduction": rb"\A(family,rule,primal_gap,instances|file,rule,primal_gap|rule,primal_gap,(families|measure)),",
    "rule": rb"(?m)^\[tuning\]  # Tree sizes are ratios",
    "card": rb'\A(---\n# Written by expertgen\n|\{\n "generator": "expertgen",)',
    "table": rb"\A(%|<!--) expertgen evaluation",
    "metrics": rb"\Aepoch,seconds,train_loss,train_top1,train_top5,",
    "picture": rb"(?s)\A\x89PNG.*Software\0Matplotlib",
    "drawing": rb"(?s)\A(\x89PNG|<\?xml).{,1000}expertgen trees",
    "improved": rb"(?s)\APK.{28}policy\.json",
    "checkpoint": rb"(?s)\A.{,40}format_version.{,20}expertgen",
}
"""How each kind of output starts, as every release has written it."""

_UNFINISHED = ".expertgen-unfinished"


def _is_ours(path: Path, kind: str) -> bool:
    try:
        if kind == "checkpoint" and zipfile.is_zipfile(path):
            with zipfile.ZipFile(path) as archive, archive.open("archive/data.pkl") as member:
                start = member.read(200)
        else:
            with path.open("rb") as stream:
                start = stream.read(1 << 22 if kind == "summary" else 1 << 16)
    except (OSError, KeyError, zipfile.BadZipFile):
        return False
    return not start or re.search(_SIGNATURES[kind], start) is not None


def is_free(path: Path, kind: str) -> bool:
    """Whether an output may be written here."""
    return not os.path.lexists(path) or _is_ours(path, kind)


def claim(outputs: Mapping[Path, str], overwrite: bool) -> None:
    """Refuse, before any work, to replace what is not our own earlier output of that kind.

    A picture says little about its author, so it is ours only beside another of these outputs.
    """
    present = {path: kind for path, kind in outputs.items() if os.path.lexists(path)}
    for path, kind in present.items():
        require(path.is_file() or not path.exists(), f"{path}: is not a file, so it cannot be replaced")
        ours = _is_ours(path, kind) and (kind != "picture" or len(present) > 1)
        require(
            ours or overwrite, f"{path}: expertgen did not write this file; choose another --out, or give --overwrite"
        )
        if not ours and kind == "journal":  # A journal is added to, and not replaced.
            path.unlink()


def require_unused(folder: Path, names: re.Pattern[str]) -> None:
    """Refuse a folder that has anything but a lock and unfinished writes of files with these names."""
    require(not folder.is_file(), f"{folder}: is a file; --out needs a folder")
    found = (path.name for path in folder.glob("*") if not path.name.startswith(LOCK))
    others = [name for name in found if not names.fullmatch(partial_target(name) or "")]
    require(not others, f"{folder}: the folder is not empty (it has {min(others, default='')}); choose a new one")


@contextmanager
def new_folder(folder: Path, names: re.Pattern[str]) -> Iterator[None]:
    """Fill an unused folder with files of these relative names. What a failed attempt left there is removed."""
    marker = folder / _UNFINISHED
    if not marker.exists():
        require_unused(folder, re.compile(f"{names.pattern}|{_UNFINISHED}"))
    with exclusive(folder):
        if marker.exists():
            for path in sorted(folder.rglob("*"), reverse=True):
                name = path.with_name(partial_target(path.name) or path.name).relative_to(folder).as_posix()
                if path.is_file() and names.fullmatch(name):
                    path.unlink()
        else:
            write_atomically(marker, "This folder's content is incomplete. Run the command again.\n")
        yield
        marker.unlink()
