"""The paper's MIPLIB protocol: a presolved model with a few rounds of root cuts, and the same optimum."""

import logging
import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pyscipopt

from expertgen.base.errors import InputError, require
from expertgen.engines.scip import ScipSearch
from expertgen.engines.search import Settings
from expertgen.jobs.instances import write_instances
from expertgen.lp.highs import Solver
from expertgen.parallel.pool import Progress, Resources
from expertgen.problems.instance import Instance
from expertgen.problems.problem import Builder, Problem, mps_text
from expertgen.problems.sources import Item, check_sources, parse_sources, take
from expertgen.scip import api, calls
from expertgen.scip.constraints import active_row, cut_rows
from expertgen.scip.parameters import set_parameters
from expertgen.scip.reader import objective_map, variables_of
from expertgen.tree.node import BINARY, INTEGER

logger = logging.getLogger("expertgen")

_LINEAR = ("linear", "setppc", "logicor", "knapsack", "varbound")

# Every constraint must stay linear. With no heuristics no solution is known, so no bound cuts one off.
_PARAMETERS = {
    "presolving/gateextraction/maxrounds": 0,
    "constraints/linear/upgrade/xor": False,
    "constraints/linear/upgrade/indicator": False,
    "misc/usesymmetry": 0,
    "conflict/enable": False,
}


def _presolved(instance: Instance) -> Builder:
    maximise = instance.problem.lp.file_scale < 0
    with instance.opened() as model:
        set_parameters(model, _PARAMETERS)
        model.setHeuristics(pyscipopt.SCIP_PARAMSETTING.OFF)
        model.presolve()
        if model.getStatus() == "optimal":
            builder = Builder(maximise, model.getObjVal())
            builder.variables("solved_by_presolve", [0.0], upper=0.0)
            return builder
        require(model.getStatus() == "unknown", f"{instance.name}: presolve finds the model {model.getStatus()}")
        (scale, offset), variables = objective_map(model), variables_of(api.handle_of(model))
        builder = Builder(maximise, offset)
        builder.variables(
            [variable.name.removeprefix("t_") for variable in model.getVars(transformed=True)],
            scale * calls.reals("SCIPvarGetObj", variables),
            calls.bounds("SCIPvarGetLbGlobal", variables, model.infinity()),
            calls.bounds("SCIPvarGetUbGlobal", variables, model.infinity()),
            calls.integers("SCIPvarGetType", variables) <= INTEGER,
        )
        for constraint in model.getConss():
            if (kind := constraint.getConshdlrName()) in _LINEAR:
                builder.row(*active_row(model, constraint))
            else:
                require(not constraint.isChecked(), f"{instance.name}: presolve made a constraint of type {kind}")
        return builder


def prepared(instance: Instance, rounds: int) -> tuple[Problem, int | None, float | None]:
    """The model, its number of cuts, and SCIP's bound with them; None for both where that root already solves it."""
    builder = _presolved(instance)
    problem = builder.build()
    parameters = {**_PARAMETERS, "presolving/maxrounds": 0, "separating/maxroundsroot": rounds}
    with ScipSearch(Instance.from_problem(instance.name, problem), Settings(scip_params=parameters), 0) as search:
        search.model.setHeuristics(pyscipopt.SCIP_PARAMSETTING.OFF)
        if (root := search.start(count_leaves=False)) is None:
            return problem, None, None
        cuts = cut_rows(search.model)
    lp, position = root.lp, {name: j for j, name in enumerate(problem.lp.names)}
    column = np.array([position[name] for name in lp.names])
    for i in cuts:
        entries = slice(lp.indptr[i], lp.indptr[i + 1])
        builder.row(column[lp.indices[entries]], lp.data[entries], lp.lhs[i], lp.rhs[i])
    lower, upper = problem.lower.copy(), problem.upper.copy()
    lower[column], upper[column] = root.lower, root.upper
    return replace(builder.build(), lower=lower, upper=upper), len(cuts), lp.in_file_sense(root.lp_value)


def _prepare_one(item: Item, rounds: int) -> tuple[str, dict[str, Any]]:
    problem, cuts, scips_bound = prepared(item.load(), rounds)
    bound = problem.lp.in_file_sense(Solver(problem.lp, problem.lower, problem.upper).solve().value)
    if scips_bound is not None and not math.isclose(bound, scips_bound, rel_tol=1e-6, abs_tol=1e-6):
        logger.warning(f"{item.name}: the prepared model's LP bound is {bound:.9g}, and SCIP's was {scips_bound:.9g}")
    types = problem.lp.types
    counts = {"binaries": int((types == BINARY).sum()), "integers": int((types == INTEGER).sum())}
    sizes = {"rows": len(problem.lp.lhs), "columns": len(types), **counts}
    return mps_text(problem, "prepared"), {**sizes, "cuts": cuts or 0, "bound": bound, "solved_at_root": cuts is None}


def prepare(
    sources: Sequence[str],
    out: Path,
    rounds: int,
    count: int | None,
    seed: int,
    resources: Resources,
    progress: Progress | None = None,
    overwrite: bool = False,
) -> dict[str, Any]:
    """Write each instance as `out/NAME.mps`, the name under which a `.solu` file has its optimum."""
    require(0 <= rounds < 2**31, f"--rounds must not be negative, got {rounds}")
    found = parse_sources(sources)
    check_sources(found, linear=True)
    items = take(found, count, 1, seed, "test")
    result = write_instances(items, out, partial(_prepare_one, rounds=rounds), resources, progress, overwrite)
    if not result["files"]:
        raise InputError(f"no instance could be prepared: {result['skipped'][0]}")
    return result | {"files": sorted(result["files"], key=lambda entry: entry["file"])}
