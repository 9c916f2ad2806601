"""The whole loop on a small family: generate, train, improve, evaluate."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any

from expertgen.api import evaluate_policies, generate_dataset, improve_policy, train_student
from expertgen.base.defaults import DEFAULT_RULE
from expertgen.base.errors import require_torch
from expertgen.parallel.pool import Progress
from expertgen.policies import load_policy

FAMILY = "knapsack-small"


def demo(
    out: Path, seed: int, jobs: int | None, stage: Callable[[str], AbstractContextManager[Progress]]
) -> dict[str, Any]:
    """The evaluation's summary, with those of the other steps."""
    require_torch("demo")
    shared: dict[str, Any] = {"engine": "textbook", "primal_gap": 0.0, "seed": seed, "jobs": jobs}
    with stage(f"1/4 labelling {FAMILY}") as progress:
        data = generate_dataset(FAMILY, out / "data", 8000, progress=progress, **shared)
    with stage("2/4 training") as progress:
        training = train_student(
            out / "data", out / "student.pt", epochs=4, validation_trees=0, seed=seed, jobs=jobs, progress=progress
        )
    with stage("3/4 improving") as progress:
        budget: dict[str, Any] = {"decisions": 40_000, "count": 60}
        improvement = improve_policy(
            FAMILY, out / "student.pt", out / "better.pt", progress=progress, **budget, **shared
        )
    student = load_policy(out / "better.pt").named("student")
    with stage("4/4 evaluating") as progress:
        policies = [load_policy(DEFAULT_RULE), student, load_policy("pscost")]
        comparison = evaluate_policies(FAMILY, policies, out / "evaluation", count=30, progress=progress, **shared)
    return {**comparison, "dataset": data, "training": training, "improvement": improvement}
