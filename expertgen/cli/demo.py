"""The whole loop on a small family: generate, train, evaluate."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any

from expertgen.api import evaluate_policies, generate_dataset, train_student
from expertgen.base.defaults import DEFAULT_RULE
from expertgen.base.errors import require_torch
from expertgen.parallel.pool import Progress
from expertgen.policies import load_policy

FAMILY = "knapsack-small"


def demo(
    out: Path, seed: int, jobs: int | None, stage: Callable[[str], AbstractContextManager[Progress]]
) -> dict[str, Any]:
    """The evaluation's summary, with the dataset's and the training's."""
    require_torch("demo")
    shared: dict[str, Any] = {"engine": "textbook", "primal_gap": 0.0, "seed": seed, "jobs": jobs}
    with stage(f"1/3 labelling {FAMILY}") as progress:
        data = generate_dataset(FAMILY, out / "data", 8000, progress=progress, **shared)
    with stage("2/3 training") as progress:
        training = train_student(
            out / "data", out / "student.pt", epochs=4, validation_trees=0, seed=seed, jobs=jobs, progress=progress
        )
    student = load_policy(out / "student.pt")
    student.name = "student"
    with stage("3/3 evaluating") as progress:
        policies = [load_policy(DEFAULT_RULE), student, load_policy("pscost")]
        comparison = evaluate_policies(FAMILY, policies, out / "evaluation", count=10, progress=progress, **shared)
    return {**comparison, "dataset": data, "training": training}
