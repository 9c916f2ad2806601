"""Measures generation end to end: samples a second under each protocol, and size, reads, memory and start-up.

    python benchmarks/pipeline.py [PART...] [--earlier CHECKOUT]

A part is a standard family or `overheads`. A rate counts whole episodes of one job, from drawing the instance to
packing the shard. `--earlier` adds another version's defaults, on the same instances.
"""

import argparse
import gzip
import json
import pickle
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np
import plain_loop
from commands import command, generate_until
from nodes import RESULTS, STANDARD, save

import expertgen
from expertgen.engines.scip import parameters_for
from expertgen.engines.search import Settings

FIELDS = ("variable_features", "row_features", "edge_indices", "edge_values", "candidate_features", "efficacious_gains")
INSTANCES = {"setcover": 8, "cauctions": 16, "indset": 5, "facilities": 5}
FOR_PLAIN_LOOP = {"setcover": 5, "cauctions": 8}  # The other two would take it hours.
TREES, RATE, RARE_SAMPLES = 4, 0.05, 10
RARELY = "--query-rate", RATE, "--episode-samples", RARE_SAMPLES


def generate(family: str, samples: int, jobs: int, *options: object, **where: Any) -> dict[str, Any]:
    with tempfile.TemporaryDirectory() as out:
        return command(
            "generate", family, "--samples", samples, "--jobs", jobs, "--out", out, "--json", *options, **where
        )


def episodes_of(family: str, count: int, folder: Path, *options: object, **where: Any) -> list[dict[str, Any]]:
    return generate_until(lambda episodes: len(episodes) == count, folder, family, *options, **where)


def rate(episodes: list[dict[str, Any]], trees: int = 1) -> dict[str, Any]:
    """Samples a second, and each instance's samples and seconds."""
    each = np.array([[own["samples"], own["seconds"]] for own in episodes]).reshape(-1, trees, 2).sum(axis=1)
    return {"samples_a_second": round(each[:, 0].sum() / each[:, 1].sum(), 3), "instances": each.round(2).tolist()}


def plain_rate(
    family: str, episodes: list[dict[str, Any]], folder: Path, most: int, query_rate: float
) -> dict[str, Any]:
    """The plain loop on these episodes' instances, with their SCIP parameters and seeds."""
    folder.mkdir()
    written, found = 0, []
    for episode in episodes:
        began, before = time.perf_counter(), written
        instance = expertgen.load_instance(family, episode["episode"])
        written = plain_loop.collect(
            instance, parameters_for(Settings(), episode["seed"]), folder, written, most, query_rate
        )
        found.append({"samples": written - before, "seconds": time.perf_counter() - began})
    return rate(found)


def storage(ours: Path, plain: Path) -> dict[str, Any]:
    dataset, pickles = expertgen.open_dataset(ours), list(plain.glob("*.pkl"))
    order = np.random.RandomState(0).randint(min(len(dataset), len(pickles)), size=1500)
    _ = dataset[0].variable_features
    began = time.perf_counter()
    for index in order:
        sample = dataset[index]
        for name in FIELDS:
            getattr(sample, name)
    our_read, began = (time.perf_counter() - began) / len(order), time.perf_counter()
    for index in order[:500]:
        with gzip.open(pickles[index]) as stream:
            pickle.load(stream)  # written just above
    pickle_read = (time.perf_counter() - began) / 500
    sizes = sum(e.size for e in dataset.episodes) / len(dataset), sum(p.stat().st_size for p in pickles) / len(pickles)
    return {"bytes_a_sample": sizes, "read_ms": [1e3 * our_read, 1e3 * pickle_read]}


def end_to_end(family: str, folder: Path, earlier: Path | None) -> dict[str, Any]:
    count = INSTANCES[family]
    shared = episodes_of(family, count * TREES, folder / "shared", "--trees-per-root", TREES)
    rare = episodes_of(family, count, folder / "rare", *RARELY, "--expert", "eff-sb", "--no-leaves")
    # A root's first tree is the default's episode, and it pays for the root.
    results = {"default": rate(shared[::TREES]), "shared_roots": rate(shared, TREES), "5_percent": rate(rare)}
    if earlier:
        results["earlier_default"] = rate(episodes_of(family, count, folder / "earlier", checkout=earlier))
    if count := FOR_PLAIN_LOOP.get(family, 0):
        every = episodes_of(family, count, folder / "every", "--expert", "eff-sb", "--no-leaves")
        results["eff_sb"] = rate(every)
        results["plain_eff_sb"] = plain_rate(family, every, folder / "plain", 200, 1.0)
        results["plain_5_percent"] = plain_rate(family, rare, folder / "plain-rare", RARE_SAMPLES, RATE)
        results |= storage(folder / "every", folder / "plain")
    return results


def compile_seconds(checkout: Path | None) -> float:
    """What a first `generate` takes longer than a second one."""
    with tempfile.TemporaryDirectory() as cache:
        first, second = (generate("cauctions", 5, 1, checkout=checkout, NUMBA_CACHE_DIR=cache) for _ in range(2))
    return first["seconds"] - second["seconds"]


def overheads(earlier: Path | None) -> dict[str, Any]:
    few, one, two = generate("cauctions", 120, 1), generate("cauctions", 1200, 1), generate("cauctions", 1200, 2)
    assert json.loads(one["out"])["digest"] == json.loads(two["out"])["digest"]
    starts = [generate("lot-sizing", 1, 1, "--engine", "textbook")["seconds"] for _ in range(5)]
    return {
        "help_seconds": np.median([command("--help")["seconds"] for _ in range(5)]),
        "first_sample_seconds": np.median(starts),
        "compile_seconds": compile_seconds(None),
        **({"earlier_compile_seconds": compile_seconds(earlier)} if earlier else {}),
        "two_jobs_speed_up": one["seconds"] / two["seconds"],
        "worker_mb_at_120_and_1200_samples": [few["mb"], one["mb"]],
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("parts", nargs="*", default=["overheads", *STANDARD])
    parser.add_argument("--earlier", type=Path)
    arguments, path = parser.parse_args(), RESULTS / "pipeline.json"
    for checkout in {None, arguments.earlier}:  # These compile, if need be.
        generate("portfolio", 3, 1, checkout=checkout)
        generate("facilities:customers=75,facilities=75", 1, 1, "--engine", "textbook", checkout=checkout)
    results = json.loads(path.read_text()).get("parts", {}) if path.exists() else {}
    for part in arguments.parts:
        with tempfile.TemporaryDirectory() as folder:
            own = (
                overheads(arguments.earlier)
                if part == "overheads"
                else end_to_end(part, Path(folder), arguments.earlier)
            )
        print(part, json.dumps(own), flush=True)
        results[part] = own
        save(path, {"parts": results})


if __name__ == "__main__":
    main()
