"""Runs a script that was written for Ecole, and its worker processes, on expertgen."""

import argparse
import os
import runpy
import sys

from expertgen.base.errors import InputError
from expertgen.ecole import install


def main() -> None:
    parser = argparse.ArgumentParser("python -m expertgen.ecole", description=__doc__)
    parser.add_argument("--as", dest="version", help="the version of Ecole to stand in for, such as 0.7.3")
    parser.add_argument("script")
    parser.add_argument("arguments", nargs=argparse.REMAINDER)
    options = parser.parse_args()
    if not os.path.exists(options.script):
        parser.error(f"{options.script}: no such file")
    if not sys.flags.safe_path:
        sys.path[0] = os.path.dirname(os.path.abspath(options.script))
    sys.argv = [options.script, *options.arguments]
    try:
        install(options.version)
    except InputError as error:
        parser.error(str(error))
    runpy.run_path(options.script, run_name="__main__")


if __name__ == "__main__":
    main()
