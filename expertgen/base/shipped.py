"""The checkpoints and rule files inside the package."""

from pathlib import Path

KINDS = {"pretrained": ".pt", "fitted": ".toml", "improved": ".pt"}
VALUE_MODEL = Path(__file__).parents[1] / "shipped/fitted/general.toml"


def shipped(kind: str) -> dict[str, Path]:
    """The files of one of the `KINDS`, by name."""
    return {path.stem: path for path in sorted(Path(__file__).parents[1].glob(f"shipped/{kind}/*{KINDS[kind]}"))}
