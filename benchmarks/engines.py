"""Times the engines that run our own search.

python benchmarks/engines.py textbook --earlier CHECKOUT    evaluate with pa-la-sb, against another version
python benchmarks/engines.py steps                          an environment's steps, kernel against scip
python benchmarks/engines.py samples                        generate, the same, and a student of each
python benchmarks/engines.py memory                         ten million nodes
"""

import argparse
import csv
import json
import tempfile
import time
import tomllib
from pathlib import Path
from typing import Any

import numpy as np
from commands import command, generate_until
from nodes import RESULTS, SHARED, STANDARD, save
from scipy.stats import gmean

import expertgen

HERE = Path(__file__).resolve().parent
STEPS, INSTANCES = 300, 5
ROOTS, TREES, SAMPLES = {"cauctions": 40, "setcover": 16}, 4, 4000
TEST_INSTANCES = {"cauctions": 60, "setcover": 20}


def runs_of(*arguments: object, checkout: Path | None = None) -> list[dict[str, str]]:
    with tempfile.TemporaryDirectory() as out:
        command("evaluate", *arguments, "--jobs", 1, "--out", out, checkout=checkout)
        return list(csv.DictReader(Path(out, "runs.csv").read_text().splitlines()))


def textbook(earlier: Path) -> dict[str, Any]:
    """CPU seconds of the searches, without the solves that find each optimum."""
    found: dict[str, Any] = {}
    for family in tomllib.loads((HERE / "recipes/cheap.toml").read_text())["family"]:
        options = "--engine", "textbook", "--primal-gap", 0, "--count", INSTANCES, "--node-limit", 20_000
        both = [runs_of(family, "--policy", "pa-la-sb", *options, checkout=checkout) for checkout in (earlier, None)]
        before, now = (np.array([float(run["cpu_seconds"]) for run in runs]) for runs in both)
        same = sum(old["nodes"] == new["nodes"] for old, new in zip(*both, strict=True))
        found[family] = {"earlier": before.tolist(), "now": now.tolist(), "speed": gmean(before / now), "same": same}
    return found | {"speed": gmean([own["speed"] for own in found.values()])}


def steps_a_second(engine: str, instance: Any) -> float | None:
    with expertgen.Environment(engine) as environment:
        node, count = environment.reset(instance)[0], 0
        began = time.process_time()
        while node is not None and count < STEPS:
            scores = np.maximum(node.pseudocosts * node.distances, 1e-6).prod(axis=1)
            node, count = environment.step(node.candidates[scores.argmax()])[0], count + 1
        return count / (time.process_time() - began) if count >= 10 else None


def steps() -> dict[str, Any]:
    """The first steps after the root, on instances where both engines make at least ten."""
    files = sorted((SHARED / "instances/series/switching").glob("*.gz"))[-INSTANCES:]
    groups = {"switching": list(map(expertgen.load_instance, files))}
    for name, source in {"plant": f"{HERE}/series.py:plant", **{family: family for family in STANDARD}}.items():
        groups[name] = [expertgen.load_instance(source, index) for index in range(INSTANCES)]
    steps_a_second("kernel", groups["switching"][0])  # This and the next load the code.
    steps_a_second("scip", groups["switching"][0])
    found = {}
    for name, instances in groups.items():
        rates = [[steps_a_second(engine, instance) for engine in ("scip", "kernel")] for instance in instances]
        scip, kernel = np.array([pair for pair in rates if all(pair)]).T
        found[name] = {"scip": scip.tolist(), "kernel": kernel.tolist(), "speed": gmean(kernel / scip)}
    return found


def samples(work: Path) -> dict[str, Any]:
    """Whole episodes of the same roots. Each student is `pretrained:general`, fine-tuned on as many samples."""
    found: dict[str, Any] = {}
    for family, roots in ROOTS.items():
        own: dict[str, Any] = {}
        for engine in ("scip", "kernel"):
            data, options = work / f"{family}-{engine}", ("--engine", engine, "--trees-per-root", TREES)
            episodes = generate_until(
                lambda made, count=roots * TREES: len(made) == count, data, family, "--expert", "eff-sb", *options
            )
            made, seconds = (sum(episode[key] for episode in episodes) for key in ("samples", "seconds"))
            own[engine] = {"samples": made, "samples_a_second": made / seconds}
            if not (student := data.with_suffix(".pt")).exists():
                few = data.with_name(f"{data.name}-few")
                command("generate", family, "--expert", "eff-sb", *options, "--samples", SAMPLES, "--out", few)
                training = "--init", "pretrained:general", "--epochs", 2, "--param", "validation_trees=0"
                command("train", few, *training, "--jobs", 1, "--out", student)
        policies = ["eff-sb", *(str(work / f"{family}-{engine}.pt") for engine in own)]
        report = expertgen.evaluate_policies(family, policies, work / family, count=TEST_INSTANCES[family], jobs=1)
        for engine, row in zip(own, report["policies"][1:], strict=True):
            own[engine]["student_to_teacher"] = [row["ratio"], *row["ratio_interval"]]
        found[family] = own | {"speed": own["kernel"]["samples_a_second"] / own["scip"]["samples_a_second"]}
    return found


def memory() -> dict[str, Any]:
    """The worker's peak, on a market split problem, where nearly every node stays open."""
    found, source = {}, SHARED / "instances/pool/markshare_5_0.mps.gz"
    for engine in ("kernel", "textbook"):
        with tempfile.TemporaryDirectory() as out:
            options = "--policy", "pscost", "--engine", engine, "--node-limit", 10**7, "--jobs", 1, "--out", out
            peak = command("evaluate", source, *options)["mb"]
            (run,) = csv.DictReader(Path(out, "runs.csv").read_text().splitlines())
        found[engine] = {"mb": peak, **{key: run[key] for key in ("status", "nodes", "cpu_seconds")}}
    return found


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("part", choices=["textbook", "steps", "samples", "memory"])
    parser.add_argument("--earlier", type=Path)
    parser.add_argument("--work", type=Path, default=Path("out/engines"))
    arguments = parser.parse_args()
    parts = {"textbook": lambda: textbook(arguments.earlier), "samples": lambda: samples(arguments.work)}
    results = (parts | {"steps": steps, "memory": memory})[arguments.part]()
    print(json.dumps(results))
    save(RESULTS / f"engines-{arguments.part}.json", results)


if __name__ == "__main__":
    main()
