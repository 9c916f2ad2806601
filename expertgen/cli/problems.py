"""Commands about instances and the installation."""

import signal
import textwrap
import threading
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from expertgen.base.defaults import DEFAULT_RULE
from expertgen.base.errors import ExpertgenError, require, require_choice
from expertgen.base.shipped import shipped, shipped_improved
from expertgen.cli import options as o
from expertgen.cli.output import progress_bar, show, table


def instances(
    sources: o.Sources,
    out: o.OutFolder,
    count: Annotated[int | None, Option(help="Instances of each family. Default: 1.")] = None,
    seed: o.Seed = 0,
    stream: Annotated[str, Option(help="train: those that generate draws; test: those that evaluate draws.")] = "train",
    jobs: o.Jobs = None,
    overwrite: o.Overwrite = False,
    config: o.Recipe = None,
    as_json: o.Json = False,
) -> None:
    """Write a family's instances as MPS files."""
    from expertgen.jobs.instances import as_mps, write_instances
    from expertgen.parallel.pool import Resources
    from expertgen.problems.drawn import STREAMS
    from expertgen.problems.sources import parse_sources, take

    require_choice("--stream", stream, STREAMS)
    items = take(parse_sources(sources), count, 1, seed, stream)
    with progress_bar("writing") as progress:
        written = [
            entry["file"]
            for entry in write_instances(items, out, as_mps, Resources(jobs), progress, overwrite)["files"]
        ]
    show({"files": written}, as_json, f"wrote {len(written)} instances to {out}")


def prepare(
    sources: o.Sources,
    out: o.OutFolder,
    rounds: Annotated[int, Option(help="The most rounds of root cuts.")] = 5,
    count: Annotated[int | None, Option(help="Instances of each family. Default: 1.")] = None,
    seed: o.Seed = 0,
    jobs: o.Jobs = None,
    overwrite: o.Overwrite = False,
    config: o.Recipe = None,
    as_json: o.Json = False,
) -> None:
    """Presolve models and add root cuts, as the paper does for MIPLIB."""
    from expertgen.jobs.prepare import prepare
    from expertgen.parallel.pool import Resources

    with progress_bar("preparing") as progress:
        result = prepare(sources, out, rounds, count, seed, Resources(jobs), progress, overwrite)
    show(result, as_json, table([list(result["files"][0]), *(list(entry.values()) for entry in result["files"])]))


def solve(
    *,
    file: Annotated[str, Argument(metavar="FILE", help="An MPS or LP file, or a family for its first instance.")],
    policy: Annotated[str, Option(metavar="P", help="A rule, a baseline or a checkpoint.")] = DEFAULT_RULE,
    gains: o.Gains = "auto",
    search: o.Search,
    primal_gap: o.PrimalGap = None,
    solu: o.Solu = None,
    seed: o.Seed = 0,
    draw: Annotated[Path | None, Option(metavar="FILE", help="Draw the tree, as .png or .svg.")] = None,
    overwrite: o.Overwrite = False,
    config: o.Recipe = None,
    as_json: o.Json = False,
) -> None:
    """Solve one instance with one policy."""
    from dataclasses import asdict

    from expertgen.api import split_options
    from expertgen.evaluate.play import run_policy
    from expertgen.evaluate.warming import warm_up
    from expertgen.policies import load_policy
    from expertgen.problems.instance import stem
    from expertgen.problems.optima import published_optima
    from expertgen.problems.sources import load_instance

    settings, instance = split_options(search.keywords() | {"primal_gap": primal_gap})[0], load_instance(file, 0, seed)
    known = published_optima(solu, [instance.name], not settings.needs_optimum).get(stem(instance.name))
    if draw is not None:
        from expertgen.base.outputs import claim
        from expertgen.evaluate import drawing

        require(draw.suffix[1:].lower() in drawing.FORMATS, f"--draw {draw}: the name must end in .png or .svg")
        claim({draw: "drawing"}, overwrite)
    # Python's handler cannot run until compiled code returns, and a solve has nothing to save.
    main = threading.current_thread() is threading.main_thread()
    previous = signal.signal(signal.SIGINT, signal.SIG_DFL) if main else None
    try:
        rule = load_policy(policy, gains)
        warm_up(rule, settings)
        run = run_policy(instance, rule, settings.with_params(rule.scip_params), seed, optimum=known)
    finally:
        if main:
            signal.signal(signal.SIGINT, previous)
    result = asdict(run.result) | {"protocol": settings.protocol}
    lines = [[key.replace("_", " "), result[key]] for key in ("status", "objective", "dual_bound", "nodes")]
    lines = [
        [key, "none" if value is None else f"{value:.10g}" if isinstance(value, float) else value]
        for key, value in lines
    ]
    lines += [
        ["seconds", f"{result['seconds']:.2f}"],
        *([key, result[key]] for key in ("restarts", "protocol") if result[key]),
    ]
    show(result, as_json, table(lines, left=2))
    if draw is not None:
        drawing.draw_run(run, rule.name, instance.name, draw)


def _parameter_lines(entries: dict[str, dict[str, Any]]) -> str:
    """A name and its parameters on each line, wrapped after a comma."""
    width, lines = max(map(len, entries)), []
    for name, values in entries.items():
        text = ", ".join(f"{key}={value}" for key, value in values.items())
        wrapped = textwrap.wrap(text, 76 - width, break_on_hyphens=False)
        lines += [
            f"  {'' if number else name:{width}}  {line.replace(', ', ',')}" for number, line in enumerate(wrapped)
        ]
    return "\n".join(lines)


def _about_student(path: Path) -> dict[str, Any]:
    from expertgen.experts.rules import name_of
    from expertgen.learn.checkpoint import Checkpoint

    stored = Checkpoint(path.read_bytes(), path.stem)
    teacher = name_of(stored.content["expert"])
    return {"engine": stored.content["engine"], "teacher": teacher, "architecture": stored.config().architecture}


def _about_rule(path: Path) -> dict[str, Any]:
    from expertgen.base.files import read_toml

    content = read_toml(path)
    content.pop("model", None)
    return {"engine": content.pop("tuning")["engine"], **content}


def _about_improved(content: dict[str, Any]) -> dict[str, Any]:
    training = content["training"]
    return {"engine": training["engine"], "from": "small" if content["base"] == "pscost" else training["against"]}


def list_names(as_json: o.Json = False) -> None:
    """Show the families, rules, students and parameters."""
    from expertgen.base.parameters import values_of
    from expertgen.experts.baselines import BASELINES
    from expertgen.experts.quick import Effort
    from expertgen.experts.rules import RULES
    from expertgen.experts.score import Score
    from expertgen.improve.learner import Plan
    from expertgen.learn.config import LEARNING_RATES, Config
    from expertgen.problems.families import FAMILIES, SIZES
    from expertgen.scip.rules import rule_names

    families = {name: values_of(family) for name, family in FAMILIES.items()}
    rules = {name: {k: v for k, v in values_of(rule).items() if k != "model"} for name, rule in RULES.items()}
    common, telling = values_of(Score()), ("gains", "a_min", "a_max", "asymmetry")
    particular = {
        name: {k: v for k, v in values.items() if k in telling or k not in common} for name, values in rules.items()
    }
    others = {"every rule": {key: value for key, value in common.items() if key not in telling}}
    pretrained = {name: _about_student(path) for name, path in shipped("pretrained").items()}
    fitted = {name: _about_rule(path) for name, path in shipped("fitted").items()}
    improved = {name: _about_improved(content) for name, content in shipped_improved().items()}
    training = values_of(Config()) | {"learning_rate": LEARNING_RATES["tableau"]}
    text = [
        f"Families, as in setcover:rows=250,cols=500\n{_parameter_lines(families)}",
        f"The sizes of Gasse et al.\n{textwrap.indent(textwrap.fill(', '.join(SIZES), break_on_hyphens=False), '  ')}",
        f"For the shortest solve, as in quick:verify=5\n{_parameter_lines({'quick': values_of(Effort())})}",
        f"Rules, as in eff-sb:a_min=0.2\n{_parameter_lines(particular | others)}",
        f"Baselines\n  {', '.join(BASELINES)}",
        f"SCIP's rules, as in scip:mostinf\n{textwrap.indent(textwrap.fill(', '.join(rule_names())), '  ')}",
        f"Students, as in pretrained:setcover:verify=5\n{_parameter_lines(pretrained)}",
        f"Fitted rules, as in fitted:matching\n{_parameter_lines(fitted)}",
        f"Improved policies, as in improved:knapsack-small\n{_parameter_lines(improved)}",
        f"Improving, as in --param width=64\n{_parameter_lines({'': values_of(Plan())})}",
        f"Training, as in --param width=48\n{_parameter_lines({'': training})}",
    ]
    result = {
        "families": families,
        "sizes": SIZES,
        "quick": values_of(Effort()),
        "rules": rules,
        "baselines": list(BASELINES),
        "scip": rule_names(),
        "pretrained": pretrained,
        "fitted": fitted,
        "improved": improved,
        "improving": values_of(Plan()),
        "training": values_of(Config()),
    }
    show(result, as_json, "\n\n".join(text))


def doctor(as_json: o.Json = False) -> None:
    """Show versions and engines, and check the kernel against HiGHS."""
    from expertgen.cli.doctor import doctor

    result = doctor()
    kernel = result["kernel"]
    rows = [[name, version or "not installed"] for name, version in result["versions"].items()]
    rows += [[f"engine {name}", state] for name, state in result["engines"].items()]
    verdict = "ok" if kernel["ok"] else "FAILED"
    rows.append(["kernel", f"{verdict}: {kernel['children']} child LPs, {kernel['wrong']} differ from HiGHS"])
    show(result, as_json, table(rows, left=2))
    if not kernel["ok"]:
        raise ExpertgenError("the kernel's self-check failed; use --gains solver, and please report this")
