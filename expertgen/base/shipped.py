"""The checkpoints and rule files inside the package."""

import json
import zipfile
from pathlib import Path
from typing import Any

KINDS = {"pretrained": ".pt", "fitted": ".toml", "improved": ".pt"}
IMPROVED_CONTENT = "policy.json"  # the first member of a file from `improve`
VALUE_MODEL = Path(__file__).parents[1] / "shipped/fitted/general.toml"


def shipped(kind: str) -> dict[str, Path]:
    """The files of one of the `KINDS`, by name."""
    return {path.stem: path for path in sorted(Path(__file__).parents[1].glob(f"shipped/{kind}/*{KINDS[kind]}"))}


def shipped_improved() -> dict[str, dict[str, Any]]:
    """What each `improved:NAME` says of itself."""
    return {
        name: json.loads(zipfile.Path(path, IMPROVED_CONTENT).read_bytes())
        for name, path in shipped("improved").items()
    }
