"""Writes instances as MPS files, one task each."""

import logging
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from expertgen.base.errors import ExpertgenError, about, require
from expertgen.base.files import write_atomically
from expertgen.base.outputs import claim
from expertgen.parallel.pool import Pool, Progress, Resources
from expertgen.problems.drawn import Drawn
from expertgen.problems.fixed import ModelFile
from expertgen.problems.generators import Generated
from expertgen.problems.instance import stem
from expertgen.problems.problem import mps_text
from expertgen.problems.sources import Item

logger = logging.getLogger("expertgen")

Rendering = Callable[[Item], tuple[str | bytes, dict[str, Any]]]
"""Gives an item's MPS text, and what to report about it."""


def _targets(items: Sequence[Item], out: Path) -> dict[Path, Item]:
    """Where in `out` to write each item, such that none overwrites another, or a source."""
    require(not out.is_file(), f"{out}: is a file; --out needs a folder")
    result: dict[Path, Item] = {}
    inputs = {item.path.resolve() for item in items if isinstance(item, ModelFile)}
    for item in items:
        path = out / f"{stem(item.name)}.mps"
        require(path not in result, f"{item.name}: another source has the same name, and both would be {path}")
        require(path.resolve() not in inputs, f"{path}: writing it would overwrite a source; choose another --out")
        result[path] = item
    return result


def as_mps(item: Item) -> tuple[str | bytes, dict[str, Any]]:
    instance = item.load()
    return instance.text if isinstance(item, Drawn | Generated) and instance.format == "mps" else mps_text(
        instance.problem, "expertgen"
    ), {}


def write_instances(
    items: Sequence[Item],
    out: Path,
    render: Rendering,
    resources: Resources,
    progress: Progress | None = None,
    overwrite: bool = False,
) -> dict[str, Any]:
    """Write each item as `out/NAME.mps`. A bad file of a folder is reported and skipped."""
    targets, written, skipped = _targets(items, out), {}, []
    claim(dict.fromkeys(targets, "model"), overwrite)
    with Pool(resources) as pool:
        for path, outcome in pool.map(
            render,
            ((path, (item if isinstance(item, ModelFile) else item.portable(),)) for path, item in targets.items()),
        ):
            if not isinstance(outcome, ExpertgenError):
                write_atomically(path, outcome[0])
                written[path] = {"file": str(path), **outcome[1]}
            elif targets[path].optional:
                skipped.append(about(targets[path].name, outcome))
                logger.warning(f"skipped {skipped[-1]}")
            else:
                raise outcome
            if progress is not None:
                progress(len(written) + len(skipped), len(targets))
    return {"files": [written[path] for path in targets if path in written], "skipped": skipped}
