"""The files that a user's code reads while it runs. Stored work of that code holds only while they stay the same.

Python reports every file that it opens. A library written in C does not, so the files that the code names count too.
"""

import hashlib
import importlib.util
import os
import sys
import threading
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any

from expertgen.base.fingerprint import Fingerprint
from expertgen.base.usercode import is_installed

Reads = dict[str, str]
"""Checksums, by absolute path."""

_NO_DATA = ("/proc/", "/sys/", "/dev/", "/etc/")
_WRITTEN = ""  # stands for the checksum of a file that the code writes, such as its log

_files: dict[str, Reads] = {}  # for each fingerprint, since code may read a file only once
_ran: set[str] = set()
_running = threading.local()


def checksum(path: str) -> str:
    try:
        with open(path, "rb") as stream:
            return hashlib.file_digest(stream, "sha256").hexdigest()
    except OSError as error:
        return f"unreadable: {error.strerror}"


def _note(files: Reads, name: Any, is_written: bool) -> None:
    path = os.path.abspath(os.fsdecode(name))
    if path.endswith(".pyc") and Path(path).parent.name == "__pycache__":
        path = importlib.util.source_from_cache(path)
    if path.startswith(_NO_DATA) or path.endswith((".nbi", ".nbc")) or is_installed(Path(path)):
        return
    if is_written:
        files[path] = _WRITTEN
    elif path not in files and (os.path.isfile(path) or not os.path.exists(path)):
        files[path] = checksum(path)


def _audit(event: str, arguments: tuple[Any, ...]) -> None:
    if event == "open" and (files := getattr(_running, "files", None)) is not None:
        _running.files = None
        try:
            if not isinstance(arguments[0], int):
                _note(files, arguments[0], arguments[2] & os.O_ACCMODE == os.O_WRONLY)
        finally:
            _running.files = files


@cache
def _listen() -> None:
    sys.addaudithook(_audit)


@contextmanager
def watching(code: Fingerprint) -> Iterator[None]:
    """Run that code in this block."""
    _listen()
    files, outer = _files.setdefault(code.digest, {}), getattr(_running, "files", None)
    if code.digest not in _ran:
        _ran.add(code.digest)
        for path in {*code.files, *(path for path, known in files.items() if known != _WRITTEN)}:
            if files.get(path) != _WRITTEN:
                files.pop(path, None)
                _note(files, path, False)
    _running.files = files
    try:
        yield
    finally:
        _running.files = outer


def take_reads() -> Reads:
    """The checksums of the files of all code that has run since the last call."""
    found = {path: known for digest in _ran for path, known in _files[digest].items() if known != _WRITTEN}
    _ran.clear()
    return found


def changed_files(reads: Mapping[str, str]) -> list[str]:
    return [path for path, known in reads.items() if checksum(path) != known]
