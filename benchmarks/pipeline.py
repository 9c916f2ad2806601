"""Measures generation end to end: against the plain loop, with two jobs, and its size, reads, memory and start-up.

python benchmarks/pipeline.py
"""

import gzip
import json
import pickle
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import plain_loop
import psutil
from nodes import RESULTS, save

import expertgen
from expertgen.engines.scip import parameters_for
from expertgen.engines.search import Settings

FIELDS = ("variable_features", "row_features", "edge_indices", "edge_values", "candidate_features", "efficacious_gains")


def command(*arguments: object) -> dict[str, Any]:
    """Run a command as a user would: its seconds, its largest worker's megabytes and what it printed."""
    began, peak = time.perf_counter(), 0
    process = psutil.Popen([sys.executable, "-m", "expertgen", *map(str, arguments)], stdout=subprocess.PIPE)
    while True:
        with suppress(psutil.TimeoutExpired):
            if process.wait(0.2) != 0:
                raise SystemExit(f"failed: {arguments}")
            return {"seconds": time.perf_counter() - began, "mb": peak >> 20, "out": process.stdout.read()}
        with suppress(psutil.NoSuchProcess):
            peak = max([peak, *(child.memory_info().rss for child in process.children())])


def generate(family: str, samples: int, jobs: int, *options: object) -> dict[str, Any]:
    with tempfile.TemporaryDirectory() as out:
        return command("generate", family, "--samples", samples, "--jobs", jobs, "--out", out, "--json", *options)


def against_plain_loop(family: str, samples: int, folder: Path) -> dict[str, Any]:
    """Both run the same instances with the same SCIP parameters and seeds, and rank by the same score."""
    ours = command("generate", family, "--expert", "eff-sb", "--samples", samples, "--jobs", 1, "--out", folder / "h5")
    dataset, written, began = expertgen.open_dataset(folder / "h5"), 0, time.perf_counter()
    for episode in dataset.manifest.listed():
        instance, parameters = (
            expertgen.load_instance(family, episode.episode),
            parameters_for(Settings(), episode.seed),
        )
        written = plain_loop.collect(instance, parameters, folder, written, episode.samples or samples)
    plain, pickles = time.perf_counter() - began, list(folder.glob("*.pkl"))

    order, began = np.random.RandomState(0).randint(min(samples, written), size=1500), time.perf_counter()
    for index in order:
        sample = dataset[index]
        for name in FIELDS:
            getattr(sample, name)
    our_read, began = (time.perf_counter() - began) / len(order), time.perf_counter()
    for index in order[:500]:
        with gzip.open(pickles[index]) as stream:
            pickle.load(stream)  # written just above
    pickle_read = (time.perf_counter() - began) / 500
    return {
        "samples": [samples, written],
        "samples_a_second": [samples / ours["seconds"], written / plain],
        "speed_up": samples / ours["seconds"] / (written / plain),
        "bytes_a_sample": [
            sum(e.size for e in dataset.episodes) / samples,
            sum(p.stat().st_size for p in pickles) / written,
        ],
        "read_ms": [1e3 * our_read, 1e3 * pickle_read],
        "read_speed_up": pickle_read / our_read,
    }


def main() -> None:
    generate("portfolio", 3, 1)  # Compiles, if need be.
    results: dict[str, Any] = {
        "help_seconds": np.median([command("--help")["seconds"] for _ in range(5)]),
        "first_sample_seconds": np.median(
            [generate("lot-sizing", 1, 1, "--engine", "textbook")["seconds"] for _ in range(5)]
        ),
    }
    for family, samples in (("setcover", 160), ("cauctions", 240)):
        with tempfile.TemporaryDirectory() as folder:
            results[family] = against_plain_loop(family, samples, Path(folder))
    few, one, two = generate("cauctions", 120, 1), generate("cauctions", 1200, 1), generate("cauctions", 1200, 2)
    assert json.loads(one["out"])["digest"] == json.loads(two["out"])["digest"]
    results["two_jobs_speed_up"] = one["seconds"] / two["seconds"]
    results["worker_mb_at_120_and_1200_samples"] = [few["mb"], one["mb"]]
    print(json.dumps(results, indent=1))
    save(RESULTS / "pipeline.json", results)


if __name__ == "__main__":
    main()
