"""What a user's policy is given in place of a node, so that it cannot change the search or the data."""

from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from expertgen.strong.oracle import Oracle
from expertgen.tree.node import LP, Node

_FIELDS = frozenset(field.name for field in fields(Node) if field.init)


@dataclass
class Visit:
    """One decision of a user's policy: what `features_of` and `gains_of` work on."""

    node: Node
    oracle: Oracle
    gains: np.ndarray | None = None  # of all candidates, once they are known
    feature_seconds: float = 0.0


def _copy_of(lp: LP) -> LP:
    names = ("indptr", "indices", "data", "lhs", "rhs", "cost", "types")
    return replace(lp, **{name: getattr(lp, name).copy() for name in names})


class _View(Node):
    """Copies each field when it is first read, so a policy pays only for what it uses."""

    def __getattr__(self, name: str) -> Any:
        if name not in _FIELDS:
            raise AttributeError(f"'Node' object has no attribute '{name}'")
        value = getattr(self.derived(visit_of).node, name)
        if isinstance(value, np.ndarray):
            value = value.copy()
        self.__dict__[name] = value = value.derived(_copy_of) if name == "lp" else value
        return value

    def __reduce__(self) -> tuple[Any, ...]:
        return Node, tuple(getattr(self, field.name) for field in fields(Node) if field.init)


def view_for(visit: Visit) -> Node:
    """The visit's node, as the policy sees it."""
    view = object.__new__(_View)
    view.__dict__["_memo"] = {visit_of: visit}
    return view


def visit_of(node: Node) -> Visit:
    """The visit that `node` is the view of, or else a new one."""
    return node._memo.get(visit_of) or Visit(node, Oracle())
