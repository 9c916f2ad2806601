"""The named rules, and rule files."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from expertgen.base.defaults import DEFAULT_RULE
from expertgen.base.errors import InputError, require, unknown
from expertgen.base.files import read_toml
from expertgen.base.parameters import values_of
from expertgen.base.shipped import shipped, shipped_improved
from expertgen.experts.corrected import CorrectedTeacher, correcting
from expertgen.experts.lookahead import Lookahead
from expertgen.experts.policy import Agent
from expertgen.experts.reliability import Reliability
from expertgen.experts.score import Score, StrongBranching
from expertgen.experts.value import Value
from expertgen.scorer.stored import Scorer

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
    "value-sb": Value("efficacious", 0.5, 0.5),
}

FULL_STRONG_BRANCHING = dict(list(RULES.items())[:9])
"""The rules that apply to any model and need only the stored gains."""


_KINDS = {score.kind: score for score in RULES.values()}


def score_of(description: Mapping[str, Any], exact: bool = False) -> Score | None:
    """The score of the expert with this `describe()`; None for an expert that does not rank by one.

    With `exact`, also None for an expert that goes on to rank its best candidates in another way.
    """
    kind = _KINDS.get(description.get("rule", ""))
    if kind is None or (exact and kind.reranks):
        return None
    score = kind.for_students()
    return score.changed({key: description[key] for key in values_of(score) if key in description}, "expert")


def rule_of(description: Mapping[str, Any], owner: str) -> Score:
    """The strong branching rule with this `describe()`."""
    kind = _KINDS[description["rule"]]
    return kind.changed({key: description[key] for key in values_of(kind) if key in description}, owner)


def rule_policy(description: Mapping[str, Any]) -> Agent | None:
    """The expert with this `describe()`, if it is a strong branching rule, with or without a scorer."""
    if description.get("rule") not in _KINDS:
        return None
    rule = rule_of(description, name := name_of(description)).policy(name)
    return correcting(name, rule, Scorer.from_table(description["scorer"], name)) if "scorer" in description else rule


def teacher_of(description: Mapping[str, Any], name: str) -> StrongBranching | CorrectedTeacher:
    """The policy of `score_of`, with its scorer if it has one."""
    rule, table = (score_of(description) or Score()).policy(name), description.get("scorer")
    return rule if table is None else CorrectedTeacher(name, rule, Scorer.from_table(table, name))


def name_of(description: Mapping[str, Any]) -> str:
    """The shortest name for the expert with this `describe()`."""
    if "scorer" in description:
        rule = {key: value for key, value in description.items() if key != "scorer"}
        for name, content in shipped_improved().items():
            if (content.get("parameters"), content.get("scorer")) == (rule, description["scorer"]):
                return f"improved:{name}"
        return f"{name_of(rule)} with a scorer"
    names = []
    fitted = {f"fitted:{name}": read_rule(path) for name, path in shipped("fitted").items() if "model" in description}
    for name, score in (RULES | fitted).items():
        if (named := score.policy(name).describe())["rule"] == description.get("rule"):
            changed = [f"{key}={value}" for key, value in description.items() if named.get(key) != value]
            changed = ["a model of its own" if text.startswith("model=") else text for text in changed]
            names.append((len(changed), name in fitted, name + (":" + ",".join(changed) if changed else "")))
    other = {"policy": "a policy of the user's", "checkpoint": "a checkpoint"}.get(description["rule"])
    return min(names)[2] if names else other or description.get("function", description["rule"])


def read_rule(path: Path) -> Score:
    """A rule file: `rule = NAME`, and the parameters that differ. A `[tuning]` table is a record only."""
    parameters = read_toml(path)
    parameters.pop("tuning", None)
    name = parameters.pop("rule", None)
    require(isinstance(name, str), f'{path}: a rule file needs a line such as rule = "{DEFAULT_RULE}"')
    if name not in RULES:
        raise InputError(f"{path}: {unknown('rule', name, RULES)}")
    return RULES[name].changed(parameters, str(path))


def rule_text(name: str, score: Score) -> str:
    """The rule file of `score`, as changes to the rule `name`."""
    defaults = values_of(RULES[name])
    changed = {"rule": name} | {key: value for key, value in values_of(score).items() if value != defaults[key]}
    changed.pop("model", None)
    lines = "".join(f"{key} = {json.dumps(value).replace('Infinity', 'inf')}\n" for key, value in changed.items())
    return lines + score.tables()
