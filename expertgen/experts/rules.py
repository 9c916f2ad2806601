"""The named rules, and rule files."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from expertgen.base.defaults import DEFAULT_RULE
from expertgen.base.errors import InputError, require, unknown
from expertgen.base.files import read_toml
from expertgen.base.parameters import updated, values_of
from expertgen.experts.lookahead import Lookahead
from expertgen.experts.reliability import Reliability
from expertgen.experts.score import Score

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


def score_of(description: Mapping[str, Any], lookahead: bool = True) -> Score | None:
    """The score of the expert with this `describe()`; None for an expert that does not rank by one."""
    if description.get("rule") not in ("score", "reliability", *["lookahead"] * lookahead):
        return None
    return updated(Score(), {key: description[key] for key in values_of(Score()) if key in description}, "expert")


def name_of(description: Mapping[str, Any]) -> str:
    """The shortest name for the expert with this `describe()`."""
    names = []
    for name, score in RULES.items():
        if (own := score.policy(name).describe())["rule"] == description.get("rule"):
            changed = [f"{key}={value}" for key, value in description.items() if own.get(key) != value]
            names.append((len(changed), name + (":" + ",".join(changed) if changed else "")))
    other = {"policy": "a policy of the user's", "checkpoint": "a checkpoint"}.get(description["rule"])
    return min(names)[1] if names else other or description.get("function", description["rule"])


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
