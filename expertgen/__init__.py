"""Exact strong branching labels, better teachers and trustworthy datasets for learning to branch.

The public interface is the names in `__all__`, and the modules `expertgen.ecole` and `expertgen.observation`.
Names are imported on first use, which keeps the command line quick.
"""

import importlib
from typing import TYPE_CHECKING, Any

from expertgen.base.version import __version__ as __version__

_HOMES = {
    "Environment": "engines.environment",
    "ExpertgenError": "base.errors",
    "InputError": "base.errors",
    "Node": "tree.node",
    "Policy": "experts.policy",
    "attach": "attachment",
    "features_of": "queries",
    "gains_of": "queries",
    "Sample": "data.sample",
    "evaluate_policies": "api",
    "generate_dataset": "api",
    "improve_policy": "api",
    "load_instance": "problems.sources",
    "load_policy": "policies",
    "open_dataset": "data.dataset",
    "run_dagger": "api",
    "score_policies": "api",
    "tableau_of": "queries",
    "train_student": "api",
    "tune_expert": "api",
}
__all__ = [
    "Environment",
    "ExpertgenError",
    "InputError",
    "Node",
    "Policy",
    "Sample",
    "attach",
    "evaluate_policies",
    "features_of",
    "gains_of",
    "generate_dataset",
    "improve_policy",
    "load_instance",
    "load_policy",
    "open_dataset",
    "run_dagger",
    "score_policies",
    "tableau_of",
    "train_student",
    "tune_expert",
]

if TYPE_CHECKING:
    from expertgen.api import (
        evaluate_policies,
        generate_dataset,
        improve_policy,
        run_dagger,
        score_policies,
        train_student,
        tune_expert,
    )
    from expertgen.attachment import attach
    from expertgen.base.errors import ExpertgenError, InputError
    from expertgen.data.dataset import open_dataset
    from expertgen.data.sample import Sample
    from expertgen.engines.environment import Environment
    from expertgen.experts.policy import Policy
    from expertgen.policies import load_policy
    from expertgen.problems.sources import load_instance
    from expertgen.queries import features_of, gains_of, tableau_of
    from expertgen.tree.node import Node


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'expertgen' has no attribute '{name}'")
    return getattr(importlib.import_module(f"expertgen.{_HOMES[name]}"), name)
