"""DAgger: the student branches, the expert labels the nodes that it reaches, and it learns from all rounds."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from expertgen.base.errors import require
from expertgen.base.files import read_bytes, write_atomically
from expertgen.base.outputs import claim
from expertgen.jobs.episode import Sampling
from expertgen.jobs.generate import generate
from expertgen.jobs.train import train
from expertgen.learn import checkpoint
from expertgen.learn.origin import Origin, Recipe
from expertgen.parallel.pool import Progress, Resources
from expertgen.policies import load_policy
from expertgen.problems.sources import SourceLike


def dagger(
    sources: Sequence[SourceLike],
    out: Path,
    rounds: int,
    samples: int,
    sampling: Sampling,
    recipe: Recipe,
    device: str,
    resources: Resources,
    progress: Progress | None = None,
    solu: Path | None = None,
    overwrite: bool = False,
) -> dict[str, Any]:
    """Round 0 follows the expert, and each later round the last student. Finished steps are not repeated."""
    require(rounds >= 1, f"--rounds must be at least 1, got {rounds}")
    claim({out / "student.pt": "checkpoint"}, overwrite)
    folders, digests, reports, previous = [], [], [], None

    def stage(number: int) -> Progress | None:
        return progress and (lambda done, total: progress(number + done / total, 2 * (rounds + 1)))

    for number in range(rounds + 1):
        if previous is not None:
            recipe = recipe._replace(origin=Origin(previous))
            sampling = replace(
                sampling,
                explore=load_policy(previous, architecture=recipe.architecture),
                follow="explorer",
                seed=sampling.seed + 1,
            )
        folders.append(out / f"round-{number}")
        digests.append(generate(sources, folders[-1], samples, sampling, resources, stage(2 * number), solu).digest)
        student = out / f"round-{number}.pt"
        if not student.exists():
            train(folders, student, recipe, device, resources.jobs, stage(2 * number + 1), overwrite)
        stored = checkpoint.Checkpoint(read_bytes(student), str(student))
        same = stored.content["datasets"] == digests and stored.config() == recipe.config
        same = same and (
            number or stored.content.get("init", {}).get("sha256") == (recipe.origin and recipe.origin.digest)
        )
        require(same, f"{student} was trained on other samples or with other parameters; choose a new --out")
        reports.append({"round": number, **stored.content["metrics"]})
        previous = student
    write_atomically(out / "student.pt", read_bytes(student))
    return {"checkpoint": str(out / "student.pt"), "rounds": reports}
