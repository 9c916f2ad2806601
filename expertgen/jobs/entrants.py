"""The rows of a comparison: a policy, or the checkpoints of several training seeds, perhaps others for each family."""

import glob
import os
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from expertgen.base.errors import require
from expertgen.experts.custom import agent_of
from expertgen.experts.policy import Agent
from expertgen.policies import PolicyLike, load_policy

Policies = PolicyLike | Sequence[PolicyLike] | Mapping[str, PolicyLike | Sequence[PolicyLike]]
_FAMILY = "{family}"


class Entrant(NamedTuple):
    name: str
    by_family: dict[str | None, list[Agent]]  # None for any source

    def members(self, family: str | None = None) -> list[Agent]:
        return self.by_family.get(family) or self.by_family[None]

    @property
    def agents(self) -> list[Agent]:
        return [agent for members in self.by_family.values() for agent in members]


def _is_template(policy: Any, *marks: str) -> bool:
    head = policy.partition(":")[0] if isinstance(policy, str) else None
    return head is not None and any(mark in policy for mark in marks) and not os.path.exists(head)


def _members(given: Any, gains: str) -> list[Agent]:
    if isinstance(given, list | tuple):
        require(given, "a list of policies is empty")
        return [agent for policy in given for agent in _members(policy, gains)]
    if not (_is_template(given, "*", "?") and {"*", "?"} & set(given.partition(":")[0])):
        return [load_policy(given, gains)]
    pattern, colon, parameters = given.partition(":")
    require(paths := sorted(glob.glob(pattern)), f"{pattern}: no file matches")
    return [load_policy(path + colon + parameters, gains) for path in paths]


def _entrant(name: str | None, given: Any, gains: str, families: Sequence[str | None]) -> Entrant:
    if _is_template(given, _FAMILY):
        require(families and None not in families, f"{given}: {_FAMILY} needs sources that are all families")
        by_family = {family: _members(given.replace(_FAMILY, family), gains) for family in families}
        return Entrant(name or given, by_family)
    if name is not None and not isinstance(given, str | os.PathLike | list | tuple):
        given = agent_of(name, given)  # So that an error in it has this name.
    members = _members(given, gains)
    if name is not None and len(members) == 1:
        members = [members[0].named(name)]
    return Entrant(name or (given if isinstance(given, str) else members[0].name), {None: members})


def entrants_of(policies: Policies, gains: str, families: Sequence[str | None]) -> list[Entrant]:
    """A mapping names its policies. `families` has None for a source that is none."""
    named: list[tuple[str | None, Any]] = (
        [(str(name), given) for name, given in policies.items()]
        if isinstance(policies, Mapping)
        else [(None, given) for given in (policies if isinstance(policies, list | tuple) else [policies])]
    )
    entrants = [_entrant(name, given, gains, list(dict.fromkeys(families))) for name, given in named]
    require(entrants, "give at least one --policy")
    distinct = len({entrant.name for entrant in entrants}) == len(entrants)
    require(distinct, "a --policy is given twice; two objects of one class need a `name` each")
    return entrants
