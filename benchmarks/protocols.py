"""Which way to sample gives the best student, for equal minutes of generation and of training?

    python benchmarks/protocols.py [--work out/protocols]

It resumes. The students are compared under SCIP on unseen auctions, with their teacher `eff-sb`.
"""

import argparse
import json
from pathlib import Path

from commands import command, generate_until
from nodes import RESULTS, save

import expertgen

PROTOCOLS = {
    "5-percent": ("--query-rate", 0.05),
    "every-node": (),
    "shared-roots": ("--trees-per-root", 4),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--work", type=Path, default=Path("out/protocols"))
    parser.add_argument("--generation", type=float, default=3.0, help="minutes")
    parser.add_argument("--training", type=float, default=5.0, help="minutes")
    parser.add_argument("--count", type=int, default=150)
    arguments, data = parser.parse_args(), {}
    for name, options in PROTOCOLS.items():
        folder, student = arguments.work / name, arguments.work / f"{name}.pt"
        episodes = generate_until(
            lambda episodes: sum(episode["seconds"] for episode in episodes) >= 60 * arguments.generation,
            folder,
            *("cauctions", "--expert", "eff-sb", "--no-leaves", *options),
        )
        dataset = expertgen.open_dataset(folder)
        data[name] = {"samples": len(dataset), "instances": len({episode["instance"] for episode in episodes})}
        if not student.exists():
            limits = "--minutes", arguments.training, "--epochs", 40, "--param", "validation_trees=0"
            command("train", folder, *limits, "--param", "batch_size=16", "--jobs", 1, "--out", student)
    students = [str(arguments.work / f"{name}.pt") for name in PROTOCOLS]
    for against, expert in (("teacher", "eff-sb"), ("every_node", students[1])):  # The second time, nothing runs.
        summary = expertgen.evaluate_policies(
            "cauctions", ["eff-sb", *students], arguments.work / "runs", count=arguments.count, jobs=1, expert=expert
        )
        for name, row in zip(PROTOCOLS, summary["policies"][1:], strict=True):
            data[name][f"to_{against}"] = [row["ratio"], *row["ratio_interval"]]
    print(json.dumps(data, indent=1))
    save(RESULTS / "protocols.json", data)


if __name__ == "__main__":
    main()
