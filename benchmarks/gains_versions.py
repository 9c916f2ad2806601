"""Runs `gains.py` of this checkout and of earlier ones, in turns, on files that the kernel was not tuned on.

    python benchmarks/gains_versions.py NAME=CHECKOUT...

The files are the first 20 of the larger third of `pool` that SCIP branches on within 40 seconds. A stopped run goes on
where it was.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

from nodes import RESULTS, SHARED, save
from scipy.stats import gmean

from expertgen.problems.instance import stem

FILES, SMALLER, SECONDS = 20, 102, 40


def against_scip(checkout: Path, source: Path | str, seconds: float | None = None) -> float | None:
    with tempfile.TemporaryDirectory() as folder:
        line = [sys.executable, checkout / "benchmarks/gains.py", source, "--out", out := Path(folder, "gains.json")]
        environment = os.environ | {"PYTHONPATH": str(checkout)}
        try:
            subprocess.run(line, env=environment, capture_output=True, timeout=seconds, check=True)
        except (subprocess.TimeoutExpired, subprocess.CalledProcessError) as error:
            if seconds is None:
                raise
            print(f"{source} is left out: {type(error).__name__}", flush=True)
            return None
        return json.loads(out.read_text())["sources"][0]["against_scip"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("earlier", nargs="+", metavar="NAME=CHECKOUT")
    earlier = {name: Path(path).resolve() for name, path in (text.split("=") for text in parser.parse_args().earlier)}
    here, out = Path(__file__).resolve().parents[1], RESULTS / "gains-versions.json"
    found = json.loads(out.read_text())["files"] if out.exists() else {}
    against_scip(here, "cauctions")  # This compiles.
    for file in sorted((SHARED / "instances/pool").glob("*.gz"), key=lambda file: file.stat().st_size)[SMALLER:]:
        if stem(file.name) not in found and sum(map(bool, found.values())) < FILES:
            now = against_scip(here, file, SECONDS)
            found[stem(file.name)] = now and {"now": now} | {k: against_scip(path, file) for k, path in earlier.items()}
            save(out, {"files": found})
    rows = [row for row in found.values() if row]
    for name in ("now", *earlier):
        least = min(row["now"] / row[name] for row in rows)
        print(f"{name}: {gmean([row[name] for row in rows]):.2f} times as fast as SCIP; now at least {least:.2f} of it")


if __name__ == "__main__":
    main()
