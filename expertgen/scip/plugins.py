"""The plugins of a SCIP model."""

import ctypes
import re
from collections.abc import Iterable
from functools import cache

import pyscipopt

from expertgen.scip import api

_KINDS = {
    "Conshdlr": "constraint handler",
    "Pricer": "pricer",
    "Benders": "Benders decomposition",
    "Branchrule": "branching rule",
    "Heur": "heuristic",
    "Sepa": "separator",
    "Prop": "propagator",
    "Presol": "presolver",
    "Relax": "relaxator",
    "Nodesel": "node selector",
    "Cutsel": "cut selector",
    "Eventhdlr": "event handler",
}
_OURS = re.compile(r"'(expertgen\d+'|ecole::)")
"""The plugins that an environment or an observation adds, and will add to the copy too."""


def plugins_of(scip: int, kind: str) -> dict[str, int]:
    """The handles of the plugins of one kind, by name."""
    plural = kind if kind == "Benders" else f"{kind}s"
    count = api.integer(f"SCIPgetN{plural}", scip)
    handles: Iterable[int] = (ctypes.c_int64 * count).from_address(api.word(f"SCIPget{plural}", scip)) if count else []
    names = (ctypes.string_at(api.word(f"SCIP{kind.lower()}GetName", handle)) for handle in handles)
    return {name.decode(errors="replace"): handle for name, handle in zip(names, handles, strict=True)}


def _described(model: pyscipopt.Model, kinds: Iterable[str] = _KINDS) -> list[str]:
    scip = api.handle_of(model)
    return [f"the {_KINDS[kind]} '{name}'" for kind in kinds for name in plugins_of(scip, kind)]


@cache
def _standard() -> frozenset[str]:
    return frozenset(_described(pyscipopt.Model()))


def added_plugins(model: pyscipopt.Model) -> list[str]:
    """The plugins that did not come with SCIP, in words."""
    return [plugin for plugin in _described(model) if plugin not in _standard()]


def lost_plugins(model: pyscipopt.Model, copy: pyscipopt.Model) -> tuple[list[str], list[str]]:
    """In words, the user's plugins that a copy lacks: those that are part of what the model means, and the others."""
    kept, defining = {*_standard(), *_described(copy)}, _described(model, ("Conshdlr", "Pricer", "Benders"))
    lost = [plugin for plugin in _described(model) if plugin not in kept and not _OURS.search(plugin)]
    return [plugin for plugin in lost if plugin in defining], [plugin for plugin in lost if plugin not in defining]
