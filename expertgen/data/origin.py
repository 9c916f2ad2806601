"""How a dataset was made, as a command would say it."""

import re
import shlex
from typing import Any

from expertgen.base.defaults import EPISODE_SAMPLES
from expertgen.base.parameters import values_of
from expertgen.data.manifest import generations
from expertgen.experts.baselines import BASELINES
from expertgen.experts.rules import name_of
from expertgen.problems.families import FAMILIES

_DEFAULTS = {
    **dict.fromkeys(("protocol", "node_order", "primal_bound", "primal_gap", "node_limit", "time_limit")),
    "query_rate": 1.0,
    "episode_samples": EPISODE_SAMPLES,
    "trees_per_root": 1,
    "gains": "auto",
}


def source_names(settings: dict[str, Any]) -> list[str]:
    names = []
    for source in (source for part in generations(settings) for source in part.get("sources", [])):
        family = FAMILIES.get(source.get("family"))
        changed = (
            [f"{key}={source[key]}" for key, value in values_of(family).items() if source.get(key, value) != value]
            if family
            else []
        )
        names.append(str(next(iter(source.values()))) + (":" + ",".join(changed) if changed else ""))
    return list(dict.fromkeys(names))


def origin_of(settings: dict[str, Any]) -> dict[str, str]:
    """The expert, the engine and the sources, as a command would name them."""
    sources = source_names(settings)
    listed = ", ".join(sources[:3]) + (f" and {len(sources) - 3} more" if len(sources) > 3 else "")
    protocols = ", ".join(dict.fromkeys(part["protocol"] for part in generations(settings) if "protocol" in part))
    search = {"engine": settings["engine"], **({"protocol": protocols} if protocols else {})}
    return {"expert": name_of(settings["expert"]), **search, "sources": listed}


def without_folders(text: str) -> str:
    return re.sub(r"(?s)\A.*[/\\]", "", text)


def _policy(description: dict[str, Any], role: str) -> str:
    """Its name, or a placeholder for a file that only the dataset's maker has."""
    if description.get("fast"):
        guide = _policy(
            {key: value for key, value in description.items() if key not in ("fast", "verify", "judge")}, role
        )
        ranking = "".join(f",{key}={description[key]}" for key in ("verify", "judge") if key in description)
        return f"{guide}{',' if '=' in guide else ':'}fast=true{ranking}"
    if description["rule"] == "quick":
        return "quick:" + ",".join(f"{key}={value}" for key, value in description.items() if key != "rule")
    name = without_folders(name_of(description))
    is_named = description["rule"] in BASELINES or (description["rule"] != "custom" and " " not in name)
    return name if is_named else role.upper()


def _generate(settings: dict[str, Any], samples: int | str, out: str) -> list[Any]:
    words: list[Any] = ["generate", *map(without_folders, source_names(settings))]
    words += ["--expert", _policy(settings["expert"], "expert"), "--engine", settings["engine"]]
    if settings.get("explore"):
        words += ["--explore", _policy(settings["explore"], "explorer"), "--follow", settings["follow"]]
    for key, default in _DEFAULTS.items():
        words += [] if settings.get(key, default) == default else [f"--{key.replace('_', '-')}", settings[key]]
    for key, value in (settings.get("scip_params") or {}).items():
        words += ["--scip-param", f"{key}={without_folders(str(value))}"]
    words += ["--no-leaves"] * (settings.get("leaves") is False) + ["--solu", "OPTIMA.solu"] * ("optima" in settings)
    return [*words, "--seed", settings["seed"], "--samples", samples, "--out", out]


def commands(
    settings: dict[str, Any], samples: int | str, first_expert: dict[str, Any] | None, out: str = "data"
) -> list[str]:
    """Those that make the dataset again. Words in capitals stand for what it does not record.

    `first_expert` labelled it before it was relabelled.
    """
    derived, before = settings.get("derived", {}), []
    if "merged" in derived:
        parts = [f"{out}-{number}" for number in range(len(derived["merged"]))]
        for part, name in zip(derived["merged"], parts, strict=True):
            before += commands(part["settings"], part.get("samples", "SAMPLES"), None, name)
        words = ["merge", *parts, "--out", out]
    elif "relabelled" in derived:
        source = f"{out}-first" if first_expert and "sources" in settings else "ORIGINAL"
        if source != "ORIGINAL":
            before = commands(settings | {"expert": first_expert, "derived": {}}, samples, None, source)
        words = ["relabel", source, "--expert", _policy(settings["expert"], "expert"), "--out", out]
    else:
        words = _generate(settings, samples, out)
    return [*before, shlex.join(["expertgen", *map(str, words)])]
