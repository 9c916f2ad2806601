"""The options that commands share, and recipes, which supply their defaults."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass, is_dataclass
from functools import wraps
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Argument, Option

from expertgen.base.defaults import DEFAULT_RULE, DEFAULT_UNDER_SCIP, STALL_SECONDS
from expertgen.base.errors import InputError, require, unknown

_SECTIONS = ("instances", "prepare", "solve", "generate", "train", "improve", "dagger", "evaluate", "reproduce", "tune")


def _as_arguments(value: Any, many: bool, where: str) -> Any:
    """A recipe's value as it would be typed, so that it meets the same checks."""
    values = [f"{key}={entry}" for key, entry in value.items()] if isinstance(value, dict) else value
    require(many or not isinstance(values, list), f"{where} takes one value")
    require("" not in (values if isinstance(values, list) else [values]), f"{where} is empty; give a value, or no key")
    return [str(entry) for entry in values] if isinstance(values, list) else [str(values)] if many else str(values)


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
        meant = known.get(name) or (known.get("sources") if name == "source" else None)
        if meant is None:
            raise InputError(f"{path}: {unknown('recipe key', key, [*known, *_SECTIONS])}")
        defaults[meant.name] = _as_arguments(value, meant.multiple or meant.nargs == -1, f"{path}: {key}")
    context.default_map = defaults


def pairs(texts: list[str] | None, option: str) -> dict[str, str]:
    """Repeated `key=value` options."""
    from expertgen.base.parameters import parse_pairs

    return {key: value for text in texts or () for key, value in parse_pairs(text, option).items()}


Sources = Annotated[
    list[str],
    Argument(metavar="SOURCE...", help="Files, folders, families such as setcover:rows=250, or mine.py:make."),
]
DatasetFolder = Annotated[Path, Argument(metavar="DIR", help="A dataset.")]
DatasetFolders = Annotated[list[Path], Argument(metavar="DIR...", help="Datasets.")]
OutFolder = Annotated[Path, Option("--out", metavar="DIR", help="The folder to write.")]
Expert = Annotated[str, Option(metavar="P", help="The rule that labels; see 'expertgen list'.")]
DefaultExpert = Annotated[
    str | None,
    Option(
        metavar="P",
        help=f"The rule that labels; see 'expertgen list'. Default: {DEFAULT_UNDER_SCIP}, on textbook {DEFAULT_RULE}, "
        "or the rule that the dataset began with.",
    ),
]
Policies = Annotated[
    list[str],
    Option("--policy", metavar="P", help="A rule, baseline or checkpoint; 'net-*.pt' for training seeds. Repeatable."),
]
Gains = Annotated[str, Option(help="Who solves child LPs: auto, kernel or solver.")]
PrimalGap = Annotated[
    float | None, Option(metavar="P", help="Start from a bound this far from the optimum (0.05 is 5%).")
]
PrimalGaps = Annotated[list[float] | None, Option(metavar="P", help="A primal gap (0.05 is 5%). Repeatable.")]
Solu = Annotated[Path | None, Option(metavar="FILE", help="A .solu file of optima.")]
NodeLimit = Annotated[int | None, Option(help="The largest tree.")]
QueryRate = Annotated[float, Option(help="The share of nodes that the expert labels.")]
EpisodeSamples = Annotated[int, Option(help="The most samples from one episode.")]
TreesPerRoot = Annotated[int, Option(metavar="K", help="Different searches from one solved root.")]
Seed = Annotated[int, Option(min=0, max=2**31 - 1, help="The seed of everything random.")]
Jobs = Annotated[int | None, Option(help="Episodes at a time. Default: all cores.")]
Recipe = Annotated[
    Path | None, Option(metavar="RECIPE.toml", help="Defaults for these options.", is_eager=True, callback=_load_recipe)
]
Overwrite = Annotated[bool, Option("--overwrite", help="Replace files that expertgen did not write.")]
Json = Annotated[bool, Option("--json", help="Print one JSON object.")]


@dataclass(frozen=True)
class Search:
    """How to search."""

    engine: Annotated[str | None, Option(help="scip (default), textbook, kernel or ecole.")] = None
    protocol: Annotated[
        str | None,
        Option(
            help="stock: SCIP as it ships. gasse (default): no restarts, and cuts at the root only. "
            "paper: the textbook engine as Shah and Dey ran it."
        ),
    ] = None
    node_order: Annotated[str | None, Option(help="best-bound or depth-first. Default: the engine's own.")] = None
    primal_bound: Annotated[
        float | None, Option(metavar="V", help="The initial primal bound, in the file's own sense.")
    ] = None
    node_limit: NodeLimit = None
    time_limit: Annotated[float | None, Option(help="Seconds for one episode.")] = None
    scip_param: Annotated[list[str] | None, Option(metavar="NAME=VALUE", help="A SCIP parameter. Repeatable.")] = None
    scip_settings: Annotated[Path | None, Option(metavar="FILE.set", help="One of SCIP's settings files.")] = None

    def keywords(self) -> dict[str, Any]:
        """For `split_options`."""
        keywords = dict(vars(self))
        keywords["scip_params"] = pairs(keywords.pop("scip_param"), "--scip-param")
        return keywords


@dataclass(frozen=True)
class Workers:
    """Where episodes run: the fields of `Resources`."""

    jobs: Jobs = None
    scheduler: Annotated[
        str | None, Option(metavar="ADDRESS", help="Run on this Dask scheduler, which you must trust.")
    ] = None
    stall_limit: Annotated[float, Option(help="Seconds without a decision after which an episode counts as hung.")] = (
        STALL_SECONDS
    )
    memory_limit: Annotated[
        float | None, Option(metavar="MB", help="Memory for one worker. Default: 90% of what is allowed here.")
    ] = None


@dataclass(frozen=True)
class Training:
    """What to train, and for how long."""

    architecture: Annotated[
        str | None, Option(help="tableau (the default), reference for that of Gasse et al., or mine.py:Net.")
    ] = None
    init: Annotated[
        str | None, Option(metavar="CHECKPOINT", help="Start from these weights, such as pretrained:general.")
    ] = None
    epochs: Annotated[int | None, Option(help="The most passes over the data. Default: 20.")] = None
    minutes: Annotated[float | None, Option(help="A time budget; the learning rate's schedule fits into it.")] = None
    param: Annotated[
        list[str] | None, Option(metavar="KEY=VALUE", help="A training parameter; see 'expertgen list'. Repeatable.")
    ] = None
    device: Annotated[str, Option(help="auto, cpu or cuda.")] = "auto"

    def parameters(self, seed: int) -> dict[str, Any]:
        """Changes to the default `Config`."""
        named = {"architecture": self.architecture, "epochs": self.epochs, "minutes": self.minutes, "seed": seed}
        return pairs(self.param, "--param") | {key: value for key, value in named.items() if value is not None}


def expanded(command: Callable[..., None]) -> Callable[..., None]:
    """`command`, with an option for each field of a parameter that is one of the dataclasses above."""
    groups: dict[str, Any] = {}
    flat: list[inspect.Parameter] = []
    for name, parameter in inspect.signature(command).parameters.items():
        if is_dataclass(parameter.annotation):
            groups[name] = parameter.annotation
            flat += inspect.signature(groups[name]).parameters.values()
        else:
            flat.append(parameter)

    @wraps(command)
    def wrapper(**options: Any) -> None:
        for name, group in groups.items():
            options[name] = group(**{key: options.pop(key) for key in group.__dataclass_fields__})
        command(**options)

    signature = inspect.Signature([parameter.replace(kind=parameter.KEYWORD_ONLY) for parameter in flat])
    wrapper.__signature__ = signature  # type: ignore[attr-defined]
    wrapper.__annotations__ = {parameter.name: parameter.annotation for parameter in flat}
    return wrapper
