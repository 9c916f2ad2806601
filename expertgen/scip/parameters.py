"""Setting SCIP's parameters."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pyscipopt

from expertgen.base.errors import InputError, require, require_choice, unknown
from expertgen.base.files import read_text
from expertgen.base.parameters import convert
from expertgen.scip import api
from expertgen.scip.rules import NAME

_ASSIGNMENT = re.compile(r'\s*([^\s#=:]+)\s*=\s*("[^"]*"|[^\s#]+)(?:\s+fix)?\s*(?:#.*)?')


def randomisation(seeds: Any) -> dict[str, Any]:
    """SCIP's parameters for three seeds, set as Ecole sets them."""
    names = ("permutationseed", "randomseedshift", "lpseed")
    values = {"permuteconss": True, "permutevars": True, **dict(zip(names, map(int, seeds), strict=True))}
    return {f"randomization/{name}": value for name, value in values.items()}


def set_parameters(model: pyscipopt.Model, parameters: Mapping[str, Any]) -> None:
    """Set SCIP parameters, given as values or as text."""
    for name, value in parameters.items():
        try:
            kind = type(model.getParam(name))
        except KeyError:
            raise unknown("SCIP parameter", name, model.getParams()) from None
        plain = value.item() if isinstance(value, np.generic) else value
        whole = kind in (int, bool) and isinstance(plain, float) and plain.is_integer()
        typed = convert(int(plain) if whole else plain, kind, f"SCIP parameter {name}")
        with api.captured_errors():
            try:
                model.setParam(name, typed)
            except (ValueError, OverflowError, TypeError):
                raise InputError(f"SCIP parameter {name} cannot be {value}") from None


def _emphasise(model: pyscipopt.Model, words: list[str]) -> None:
    """As in `emphasis: optimality` and `emphasis: heuristics off`."""
    *part, name = words or [""]
    setters = {"": model.setEmphasis, "heuristics": model.setHeuristics}
    setters |= {"presolving": model.setPresolve, "separating": model.setSeparating}
    levels = pyscipopt.SCIP_PARAMSETTING if part else pyscipopt.SCIP_PARAMEMPHASIS
    require_choice("subject of an emphasis", " ".join(part), setters)
    require_choice("emphasis", name, [level.lower() for level in dir(levels) if level.isupper()])
    setters[" ".join(part)](getattr(levels, name.upper()))


def read_settings(path: str | Path | None) -> dict[str, Any]:
    """The parameters that one of SCIP's settings files names or changes. SCIP's own reader skips a wrong line."""
    if path is None:
        return {}
    model, named = pyscipopt.Model(), set()
    model.hideOutput()
    defaults = model.getParams()
    for number, line in enumerate(read_text(Path(path)).split("\n"), 1):
        try:
            if line.lstrip().startswith(f"branching/{NAME}/"):  # A model with an attached policy wrote the file.
                continue
            if assignment := _ASSIGNMENT.fullmatch(line):
                named.add(assignment[1])
                set_parameters(model, {assignment[1]: assignment[2].strip('"')})
            elif words := line.partition("#")[0].replace(":", ": ").split():
                require(words[0] == "emphasis:", f"expected NAME = VALUE, not '{line.strip()[:80]}'")
                _emphasise(model, words[1:])
        except InputError as error:
            raise InputError(f"{path}, line {number}: {error}") from None
    return {name: value for name, value in model.getParams().items() if name in named or value != defaults[name]}
