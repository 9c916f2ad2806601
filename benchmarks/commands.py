"""Runs expertgen's commands as a user would."""

import json
import os
import signal
import subprocess
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import psutil


def start(*arguments: object, checkout: Path | None = None, **variables: str) -> psutil.Popen:
    """`checkout` is another version's."""
    environment = os.environ | variables | ({"PYTHONPATH": str(checkout)} if checkout else {})
    line = [sys.executable, "-P", "-m", "expertgen", *map(str, arguments)]
    return psutil.Popen(line, stdout=subprocess.PIPE, env=environment)


def command(*arguments: object, **options: Any) -> dict[str, Any]:
    """Its seconds, its largest worker's megabytes and what it printed."""
    began, peak, process = time.perf_counter(), 0, start(*arguments, **options)
    while True:
        with suppress(psutil.TimeoutExpired):
            if process.wait(0.2) != 0:
                raise SystemExit(f"failed: {arguments}")
            return {"seconds": time.perf_counter() - began, "mb": peak >> 20, "out": process.stdout.read()}
        with suppress(psutil.NoSuchProcess):
            peak = max([peak, *(child.memory_info().rss for child in process.children())])


def generate_until(
    enough: Callable[[list[dict[str, Any]]], bool], folder: Path, *options: object, checkout: Path | None = None
) -> list[dict[str, Any]]:
    """The shortest run of one job's episodes that is `enough`. It goes on from those that `folder` has."""

    def found() -> list[dict[str, Any]]:
        manifest = folder / "dataset.json"
        episodes = json.loads(manifest.read_text())["episodes"] if manifest.exists() else []
        return next((episodes[:end] for end in range(1, len(episodes) + 1) if enough(episodes[:end])), [])

    if not found():
        process = start("generate", *options, "--samples", 10**7, "--jobs", 1, "--out", folder, checkout=checkout)
        while not found():
            if process.poll() is not None:
                raise SystemExit(f"failed: generate {options}")
            time.sleep(0.5)
        process.send_signal(signal.SIGTERM)
        process.wait()
    return found()
