"""A user's SCIP model as an instance, which can travel to a worker."""

import logging
import re
import tempfile
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any

import pyscipopt

from expertgen.base.errors import InputError, require
from expertgen.problems.arrays import constraint_kinds, problem_of
from expertgen.problems.instance import Instance
from expertgen.problems.scaling import scaling_notes
from expertgen.scip import api
from expertgen.scip.plugins import added_plugins
from expertgen.scip.sharing import view_of

logger = logging.getLogger("expertgen")

_PLAIN = re.compile(r"(?![$*])[^\s'<>]{1,200}")


def is_model(value: Any) -> bool:
    """Whether `value` is a model of PySCIPOpt or of Ecole."""
    return isinstance(value, pyscipopt.Model) or hasattr(type(value), "as_pyscipopt")


@cache
def _defaults() -> dict[str, Any]:
    return pyscipopt.Model().getParams()


def head_starts(model: pyscipopt.Model) -> list[str]:
    """In words, what the user has told SCIP about the model's solutions."""
    if model.getStage() != pyscipopt.SCIP_STAGE.PROBLEM:
        return []
    has_limit, has_solution = abs(model.getObjlimit()) < model.infinity(), model.getNSols() > 0
    return ["the objective limit"] * has_limit + ["the initial solution"] * has_solution


def _left_behind(model: pyscipopt.Model) -> list[str]:
    """What the model has besides its problem."""
    changed = [name for name, value in model.getParams().items() if _defaults().get(name, value) != value]
    found = [f"the parameter {name}" for name in changed if not name.startswith(("display/", "misc/catchctrlc"))]
    priorities = (api.integer("SCIPvarGetBranchPriority", variable.ptr()) for variable in model.getVars())
    return found + head_starts(model) + ["the branching priorities"] * any(priorities)


def _are_plain(names: Any) -> bool:
    return len(set(names)) == len(names) and all(map(_PLAIN.fullmatch, names))


def _plain(names: tuple[str, ...]) -> tuple[str, ...]:
    """Distinct names that an MPS file can hold."""
    cleaned = tuple(re.sub(r"^[$*]|[\s'<>]", "_", name)[:190] or "x" for name in names)
    return cleaned if _are_plain(cleaned) else tuple(f"{name}#{j}" for j, name in enumerate(cleaned))


def _in_scips_format(model: pyscipopt.Model, name: str) -> Instance:
    generic = not _are_plain([variable.name for variable in model.getVars()])
    with tempfile.TemporaryDirectory(prefix="expertgen-") as folder:
        path = Path(folder, "model.cip")
        model.writeProblem(str(path), genericnames=generic, verbose=False)
        return Instance(name, path.read_bytes(), "cip")


def instance_of(model: Any, name: str | None = None, warn: bool = True) -> Instance:
    """The model's original problem, as it is now. By default it is named after the problem and its hash."""
    view = view_of(model)
    require(view.getStage() != pyscipopt.SCIP_STAGE.INIT, f"{name or 'the model'}: it has no problem")
    title = name or view.getProbName()
    if plugins := added_plugins(view):
        raise InputError(
            f"{title}: the model has {' and '.join(plugins[:3])}, and Python plugins cannot travel to a worker or "
            "into a copy. To branch in the model itself, use expertgen.attach(model, policy)"
        )
    if warn and (lost := _left_behind(view)):
        listed = ", ".join(lost[:3]) + (f" and {len(lost) - 3} more" if len(lost) > 3 else "")
        logger.warning(f"{title}: only the problem is used, without {listed}; see scip_params and primal_bound")
    if constraint_kinds(view) <= {"linear"}:
        problem = problem_of(view)
        for note in scaling_notes(title, problem) if warn else ():
            logger.warning(note)
        instance = Instance.from_problem(
            title, replace(problem, lp=replace(problem.lp, names=_plain(problem.lp.names)))
        )
    else:
        instance = _in_scips_format(view, title)
    return instance if name else replace(instance, name=f"{title}-{instance.hash[:8]}")
