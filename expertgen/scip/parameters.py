"""Setting SCIP's parameters."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pyscipopt

from expertgen.base.errors import InputError, unknown
from expertgen.base.parameters import convert
from expertgen.scip import api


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
