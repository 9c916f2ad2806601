"""Turns a name, file, function or class into a policy."""

import os
import re
from pathlib import Path
from typing import Any

from expertgen.base.errors import require, require_choice, require_torch, unknown
from expertgen.base.files import read_bytes
from expertgen.base.parameters import convert, parse_pairs, updated, values_of
from expertgen.base.shipped import KINDS, shipped
from expertgen.base.usercode import find_module, import_named
from expertgen.experts.baselines import BASELINES, ScipRule
from expertgen.experts.custom import ScoreFunction, agent_of
from expertgen.experts.policy import Agent, Policy
from expertgen.experts.quick import Effort, Quick
from expertgen.experts.rules import RULES, read_rule
from expertgen.learn.improved import Improved, is_improved
from expertgen.learn.student import student_of
from expertgen.scip.parameters import read_settings
from expertgen.scip.rules import rule_names
from expertgen.strong.oracle import Oracle

PolicyLike = str | Path | Policy | type[Policy] | ScoreFunction


def _from_file(text: str, path: Path, parameters: str, architecture: Any) -> Agent:
    if ".toml" in path.name.lower()[-9:]:
        return updated(read_rule(path), parse_pairs(parameters, text), str(path)).policy(text)
    raw, pairs = read_bytes(path), parse_pairs(parameters, text)
    if is_improved(raw):
        return Improved(raw, text).policy(pairs, architecture)
    return student_of(text, raw, pairs, architecture)


def _from_collection(text: str, kind: str, tail: str) -> Agent | None:
    """`scip:NAME` or a shipped `KIND:NAME`; None where the user has a module of that name."""
    name, _, parameters = tail.partition(":")
    names = rule_names() if kind == "scip" else shipped(kind)
    if name not in names and find_module(kind):
        return None
    require_choice("SCIP branching rule" if kind == "scip" else f"{kind} policy", name, names)
    if kind != "scip":
        return _from_file(text, shipped(kind)[name], parameters, None)
    require(not parameters, f"{text}: set the parameters of SCIP's rules with --scip-param")
    return ScipRule(text)


def _from_state_dict(text: str, tail: str) -> Agent:
    """`gcnn:FILE` or `gcnn:FILE:edges=raw`."""
    require_torch(text)
    from expertgen.learn.gcnn import Gcnn

    path, _, rest = (tail, "", "") if os.path.isfile(tail) or "=" not in tail else tail.rpartition(":")
    require(path, f"{text}: name the file, as in gcnn:il.pkl")
    parameters = parse_pairs(rest, text)
    for key in parameters:
        require_choice("gcnn parameter", key, ["edges"])
    return Gcnn(text, read_bytes(Path(path)), parameters.get("edges", "normalised"))


def _from_text(text: str, architecture: Any) -> Agent:
    head, _, tail = text.partition(":")
    if head not in RULES:  # A file's own name may have colons, and so may its parameters.
        ends = [end for end, character in enumerate(text + ":") if character == ":" and os.path.isfile(text[:end])]
        head, tail = (text[: ends[-1]], text[ends[-1] + 1 :]) if ends else (head, tail)
    if head in RULES:
        return updated(RULES[head], parse_pairs(tail, head), head).policy(text)
    if head == "gcnn" and not (tail.isidentifier() and find_module(head)) and not os.path.isfile(head):
        return _from_state_dict(text, tail)
    if head == "quick" and not os.path.isfile(head) and not (tail.isidentifier() and find_module(head)):
        return Quick(text, updated(Effort(), parse_pairs(tail, head), head))
    if head in BASELINES:
        require(not tail, f"{head} has no parameters")
        return BASELINES[head](head)
    if head in ("scip", *KINDS) and not os.path.isfile(head) and (agent := _from_collection(text, head, tail)):
        return agent
    if tail.isidentifier() and find_module(head):
        return agent_of(text, import_named(text))
    if os.path.isfile(head):
        require(not head.endswith(".py"), f"{text}: name a function or class in it, as in {head}:my_rule")
        return _from_file(text, Path(head), tail, architecture)
    require(not tail.isidentifier(), f"{text}: no module named '{head}' in this folder or installed")
    require("/" not in head and "." not in head, f"{head}: no such file")
    raise unknown("rule", head, [*RULES, "quick", *BASELINES])


def _without(text: str, key: str) -> tuple[str, str | None]:
    """`text` without this parameter, which any policy can have, and its value."""
    found = None if os.path.isfile(text) else re.search(rf"([:,])\s*{key}\s*=([^,]*)(,?)", text)
    if found is None:
        return text, None
    return text[: found.start()] + found[1] * len(found[3]) + text[found.end() :], found[2].strip()


def _guided(name: str, text: str, architecture: Any) -> Agent:
    """`quick`, with the shortlist of the policy that is left of `text` once the parameters of `quick` are taken out."""
    changes: dict[str, str] = {}
    for key in values_of(Effort()):
        text, value = _without(text, key)
        changes |= {} if value is None else {key: value}
    guide, effort = _from_text(text, architecture), updated(Effort(), changes, name)
    return Quick(name, effort, None, guide.memory, guide.scorer) if guide.needs.informs else Quick(name, effort, guide)


def _named(text: str, architecture: Any, fast: bool) -> Agent:
    rest, settings = _without(text, "settings")
    rest, switch = _without(rest, "fast")
    if fast or convert(False if switch is None else switch, bool, f"{text}: fast"):
        agent = _guided(text, rest, architecture)
    else:
        agent = _from_text(rest, architecture)
    if rest != text:
        agent.name = text
    if settings is not None:
        agent.scip_params = read_settings(settings)
    return agent


def load_policy(policy: PolicyLike, gains: str | None = None, *, architecture: Any = None, fast: bool = False) -> Agent:
    """The policy that a name, a file, `mine.py:name`, a function, a `Policy` or its class stands for.

    `architecture` is the user's network, for a checkpoint that was trained with one. With `fast`, the policy only
    draws up the shortlist for strong branching, and SCIP is told what that proves.
    """
    if isinstance(policy, str | os.PathLike):
        agent = _named(os.fspath(policy), architecture, fast)
    else:
        name = getattr(policy, "name", None) if isinstance(policy, Policy) else getattr(policy, "__name__", None)
        agent = agent_of(name if isinstance(name, str) else type(policy).__name__, policy)
        agent = Quick(f"{agent.name}:fast=true", Effort(), agent) if fast and not agent.needs.informs else agent
    agent.refresh()
    if architecture is not None:
        require(agent.describe()["rule"] == "checkpoint", f"{agent.name}: only a checkpoint has an architecture")
    if gains is not None:
        require_choice("--gains method", gains, ("auto", "kernel", "solver"))
        agent.oracle = Oracle(gains)
    return agent
