"""Turns a name, file, function or class into a policy."""

import os
from pathlib import Path

from expertgen.base.errors import require, require_choice, unknown
from expertgen.base.parameters import parse_pairs, updated
from expertgen.experts.baselines import BASELINES
from expertgen.experts.custom import CustomExpert, ScoreFunction, find_module, import_function
from expertgen.experts.policy import Policy
from expertgen.experts.rules import RULES, read_rule
from expertgen.gains.oracle import Oracle

PolicyLike = str | Path | Policy | ScoreFunction


def _from_text(text: str) -> Policy:
    head, _, tail = (text, "", "") if os.path.isfile(text) and text not in RULES else text.partition(":")
    if head not in RULES and ":" in text and os.path.isfile(text.rpartition(":")[0]):
        head, _, tail = text.rpartition(":")
    if head in RULES:
        return updated(RULES[head], parse_pairs(tail, head), head).policy(text)
    if head in BASELINES:
        require(not tail, f"{head} has no parameters")
        return BASELINES[head](head)
    if tail.isidentifier() and find_module(head):
        return CustomExpert(text, import_function(head, tail))
    if os.path.isfile(head) and ".toml" in head.lower()[-9:]:
        return updated(read_rule(Path(head)), parse_pairs(tail, head), head).policy(text)
    if os.path.isfile(head):
        from expertgen.base.errors import require_torch

        require_torch(f"the checkpoint {head}")
        from expertgen.learn.student import Student

        return Student.from_file(text, Path(head), parse_pairs(tail, head))
    require(not tail.isidentifier(), f"{text}: no module named '{head}' in this folder or installed")
    require("/" not in head and "." not in head, f"{head}: no such file")
    raise unknown("rule", head, [*RULES, *BASELINES])


def load_policy(policy: PolicyLike, gains: str | None = None) -> Policy:
    """A rule with parameters, a baseline, a rule file, a checkpoint, `module:name`, or a function."""
    if isinstance(policy, str | Path):
        policy = _from_text(str(policy))
    elif not isinstance(policy, Policy):
        require(callable(policy), f"a policy is a name, a file or a function, not {policy!r}")
        policy = CustomExpert(getattr(policy, "__name__", type(policy).__name__), policy)
    if gains is not None:
        require_choice("--gains method", gains, ("auto", "kernel", "solver"))
        policy.oracle = Oracle(gains)
    return policy
