"""The options that commands share, and recipes, which supply their defaults."""

from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Argument, Option

from expertgen.base.errors import InputError, require, unknown

_SECTIONS = ("instances", "prepare", "solve", "generate", "train", "dagger", "evaluate", "reproduce", "tune")


def _as_arguments(value: Any, many: bool, where: str) -> Any:
    """A recipe's value as it would be typed, so that it meets the same checks."""
    values = [f"{key}={own}" for key, own in value.items()] if isinstance(value, dict) else value
    require(many or not isinstance(values, list), f"{where} takes one value")
    return [str(own) for own in values] if isinstance(values, list) else [str(values)] if many else str(values)


def _load_recipe(context: typer.Context, path: Path | None) -> None:
    """Keys are option names. They stand at the top, or in a table named after the command."""
    if path is None:
        return
    from expertgen.base.files import read_toml

    recipe = read_toml(path)
    sections = {name: recipe.pop(name) for name in _SECTIONS if isinstance(recipe.get(name), dict)}
    known = {}
    for parameter in context.command.params:
        for name in (parameter.name or "", *(option.lstrip("-") for option in parameter.opts)):
            known[name.lower().replace("_", "-")] = parameter
    known.pop("config")
    defaults = {}
    for key, value in (recipe | sections.get(context.command.name or "", {})).items():
        name = key.replace("_", "-")
        own = known.get(name) or (known.get("sources") if name == "source" else None)
        if own is None:
            raise InputError(f"{path}: {unknown('recipe key', key, [*known, *_SECTIONS])}")
        defaults[own.name] = _as_arguments(value, own.multiple or own.nargs == -1, f"{path}: {key}")
    context.default_map = defaults


def pairs(texts: list[str] | None, option: str) -> dict[str, str]:
    """Repeated `key=value` options."""
    from expertgen.base.parameters import parse_pairs

    return {key: value for text in texts or () for key, value in parse_pairs(text, option).items()}


def shared(context: typer.Context) -> dict[str, Any]:
    """The command's options that say how and where to search, as keywords."""
    names = (
        "engine",
        "primal_bound",
        "node_limit",
        "time_limit",
        "jobs",
        "scheduler",
        "stall_limit",
        "memory_limit",
    )
    options = {name: context.params[name] for name in names if name in context.params}
    return options | {"scip_params": pairs(context.params.get("scip_param"), "--scip-param")}


Sources = Annotated[
    list[str], Argument(metavar="SOURCE...", help="Files, folders, or families such as setcover:rows=250.")
]
DatasetFolder = Annotated[Path, Argument(metavar="DIR", help="A dataset.")]
DatasetFolders = Annotated[list[Path], Argument(metavar="DIR...", help="Datasets.")]
OutFolder = Annotated[Path, Option("--out", metavar="DIR", help="The folder to write.")]
Expert = Annotated[str, Option(metavar="P", help="The rule that labels; see 'expertgen list'.")]
Engine = Annotated[str, Option(help="scip, textbook or ecole.")]
Gains = Annotated[str, Option(help="Who solves child LPs: auto, kernel or solver.")]
PrimalBound = Annotated[float | None, Option(metavar="V", help="The initial primal bound, in the file's own sense.")]
PrimalGap = Annotated[
    float | None, Option(metavar="P", help="Start from a bound this far from the optimum (0.05 is 5%).")
]
PrimalGaps = Annotated[list[float] | None, Option(metavar="P", help="A primal gap (0.05 is 5%). Repeatable.")]
Solu = Annotated[Path | None, Option(metavar="FILE", help="A .solu file of optima.")]
NodeLimit = Annotated[int | None, Option(help="The largest tree.")]
TimeLimit = Annotated[float | None, Option(help="Seconds for one episode.")]
ScipParam = Annotated[list[str] | None, Option(metavar="NAME=VALUE", help="A SCIP parameter. Repeatable.")]
QueryRate = Annotated[float, Option(help="The share of nodes that the expert labels.")]
EpisodeSamples = Annotated[int, Option(help="The most samples from one episode.")]
Seed = Annotated[int, Option(min=0, max=2**31 - 1, help="The seed of everything random.")]
Jobs = Annotated[int | None, Option(help="Episodes at a time. Default: all cores.")]
Scheduler = Annotated[str | None, Option(metavar="ADDRESS", help="Run on this Dask scheduler, which you must trust.")]
StallLimit = Annotated[float, Option(help="Seconds without a decision after which an episode counts as hung.")]
MemoryLimit = Annotated[
    float | None, Option(metavar="MB", help="Memory for one worker. Default: 90% of the machine's.")
]
Device = Annotated[str, Option(help="auto, cpu or cuda.")]
TrainParam = Annotated[
    list[str] | None,
    Option(metavar="KEY=VALUE", help="A training parameter; see 'expertgen list'. Repeatable."),
]
Recipe = Annotated[
    Path | None,
    Option(metavar="RECIPE.toml", help="Defaults for these options.", is_eager=True, callback=_load_recipe),
]
Json = Annotated[bool, Option("--json", help="Print one JSON object.")]
