"""The named rules, and the policy that a name, file or function stands for."""

import json
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from expertgen.defaults import DEFAULT_RULE
from expertgen.errors import InputError, require, require_choice, unknown
from expertgen.experts.baselines import BASELINES
from expertgen.experts.custom import CustomExpert, ScoreFunction, find_module, import_function
from expertgen.experts.lookahead import Lookahead
from expertgen.experts.policy import Policy
from expertgen.experts.reliability import Reliability
from expertgen.experts.score import Score
from expertgen.files import read_toml
from expertgen.gains.oracle import Oracle
from expertgen.parameters import parse_pairs, updated, values_of

RULES: dict[str, Score] = {
    "def-sb": Score("lp", 0.5, 0.5),
    "def-sb-37": Score("lp"),
    "eff-sb": Score("efficacious", 0.5, 0.5),
    "eff-sb-37": Score(),
    "la-sb": Score(asymmetry="last"),
    "r-la-sb": Score(asymmetry="rebalancing"),
    "pa-la-sb": Score(asymmetry="pruning-aware"),
    "prune-sb": Score("prune", 0.5, 0.5),
    "prune-sb-37": Score("prune"),
    "eff-card": Score(asymmetry="cardinality"),
    "def-rb": Reliability("lp", 0.5, 0.5),
    "eff-rb-37": Reliability(),
    "pa-la-rb": Reliability(asymmetry="pruning-aware"),
    "lookahead-sb": Lookahead(asymmetry="pruning-aware"),
}

FULL_STRONG_BRANCHING = dict(list(RULES.items())[:9])
"""The rules that apply to any model and need only the stored gains."""


PolicyLike = str | Path | Policy | ScoreFunction


def score_of(description: Mapping[str, Any], lookahead: bool = True) -> Score | None:
    """The score of the expert with this `describe()`; None for an expert that does not rank by one."""
    if description.get("rule") not in ("score", "reliability", *["lookahead"] * lookahead):
        return None
    return updated(Score(), {key: description[key] for key in values_of(Score()) if key in description}, "expert")


def read_rule(path: Path) -> Score:
    """A rule file: `rule = NAME`, and the parameters that differ. A `[tuning]` table is a record only."""
    parameters = read_toml(path)
    parameters.pop("tuning", None)
    name = parameters.pop("rule", None)
    require(isinstance(name, str), f'{path}: a rule file needs a line such as rule = "{DEFAULT_RULE}"')
    if name not in RULES:
        raise InputError(f"{path}: {unknown('rule', name, RULES)}")
    return updated(RULES[name], parameters, str(path))


def rule_text(name: str, score: Score) -> str:
    """The rule file of `score`, as changes to the rule `name`."""
    defaults = values_of(RULES[name])
    changed = {"rule": name} | {key: value for key, value in values_of(score).items() if value != defaults[key]}
    return "".join(f"{key} = {json.dumps(value).replace('Infinity', 'inf')}\n" for key, value in changed.items())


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
        from expertgen.learn import require_torch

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
