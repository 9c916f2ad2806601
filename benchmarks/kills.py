"""Kills `generate` or one of its workers 20 times, at random moments, and compares with an undisturbed run.

python benchmarks/kills.py
"""

import json
import random
import subprocess
import sys
import tempfile
import time

import psutil

KILLS = 20


def start(out: str) -> psutil.Popen:
    options = [
        "--samples",
        "20000",
        "--episode-samples",
        "50",
        "--jobs",
        "2",
        "--trees-per-root",
        "3",
        "--json",
        "--out",
        out,
    ]
    easy = ["--scip-param", "separating/maxroundsroot=0", "--scip-param", "presolving/maxrounds=0"]
    return psutil.Popen(
        [sys.executable, "-m", "expertgen", "generate", "knapsack-large", *easy, *options], stdout=subprocess.PIPE
    )


def main() -> None:
    chance, seen, victims = random.Random(0), set(), []
    with tempfile.TemporaryDirectory() as calm, tempfile.TemporaryDirectory() as rough:
        expected = json.loads(start(calm).communicate()[0])["digest"]
        parent = start(rough)
        while len(victims) < KILLS:
            time.sleep(chance.uniform(0.1, 2.5))
            if parent.poll() is not None:
                raise SystemExit(f"the run ended after {len(victims)} kills; raise --samples")
            seen.update(workers := parent.children())
            victim = chance.choice([parent, *workers])
            victim.kill()
            victims.append("parent" if victim is parent else "worker")
            if victim is parent:
                parent.wait()
                parent = start(rough)
        found = json.loads(parent.communicate()[0])
    left = [own for own in seen if own.is_running() and own.status() != psutil.STATUS_ZOMBIE]
    same = found["digest"] == expected
    print(f"{victims.count('parent')} kills of the parent and {victims.count('worker')} of workers")
    print(f"same digest: {same}; faults: {len(found['faults'])}; processes left: {len(left)}")
    raise SystemExit(not same or bool(left))


if __name__ == "__main__":
    main()
