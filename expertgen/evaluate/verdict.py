"""What an evaluation has found, in words."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

from expertgen.evaluate.runs import Record
from expertgen.evaluate.statistics import FEWEST_INSTANCES
from expertgen.evaluate.tables import nodes_word, with_interval

Row = Mapping[str, Any]


def _listed(parts: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(parts[:-1]), parts[-1]]))


def _reference(summary: Row) -> str:
    """The protocol and the policy that ratios refer to."""
    settings, name = summary["settings"], summary["expert"]
    if settings["protocol"] is None:
        return f"On the {settings['engine']} engine, against {name}"
    if settings["scip_params"]:
        return f"Under the {settings['protocol']} protocol with your settings, against {name}"
    is_default = settings["protocol"] == "stock" and name in ("relpscost", "scip:relpscost")
    return f"Under the {settings['protocol']} protocol, against {name}" + " (SCIP's default)" * is_default


def _comparison(rows: Sequence[Row], key: str, better: str, worse: str, measure: str) -> str:
    """`better` and `worse` have their verb for one policy and for several, parted by a bar."""
    groups: dict[str, list[str]] = {better: [], worse: [], "": []}
    for row in rows:
        low, high = row[f"{key}_interval"]
        groups[better if high < 1 else worse if low > 1 else ""].append(
            f"{row['name']} ({with_interval(row, key, '.2f')})"
        )
    undecided = groups.pop("")
    clauses = [f"{_listed(names)} {words.split('|')[len(names) > 1]}" for words, names in groups.items() if names]
    if undecided:
        clauses.append(f"these runs cannot tell the {measure} of {_listed(undecided)} from it")
    return "; ".join(clauses)


def verdict(summary: Row) -> str:
    """Which policies are faster than the reference, and which have smaller trees, where the intervals tell."""
    rows = [row for row in summary["policies"] if row["name"] != summary["expert"]]
    if not rows:
        return f"Only {summary['expert']} ran, so there is nothing to compare."
    if rows[0]["ratio_interval"][0] is None:
        return (
            f"{_reference(summary)}: these runs cannot tell which policy is faster or has smaller trees. "
            f"That takes at least {FEWEST_INSTANCES} instances."
        )
    time = _comparison(rows, "seconds_ratio", "is faster|are faster", "is slower|are slower", "CPU time")
    sizes = "has smaller trees|have smaller trees", "has larger trees|have larger trees"
    stopped = [
        f"{row['runs'] - row['solved']} of {row['name']}" for row in summary["policies"] if row["solved"] < row["runs"]
    ]
    caveat = f"; a limit stopped some runs ({_listed(stopped)}), which flatters them" if stopped else ""
    trees = _comparison(rows, "fair_ratio", *sizes, "tree size")
    return f"{_reference(summary)}: {time}. In {nodes_word(summary['policies'])}, {trees}{caveat}."


def _dispute(runs: Sequence[Record]) -> tuple[str, str] | None:
    """Two claims about one instance that its tolerances cannot reconcile."""
    solved = [(run.objective, run) for run in runs if run.status == "optimal" and run.objective is not None]
    if not solved:
        return None
    low, lowest = min(solved, key=lambda pair: pair[0] + pair[1].objective_tolerance)
    high, highest = max(solved, key=lambda pair: pair[0] - pair[1].objective_tolerance)
    first = f"{lowest.policy} has {low:.15g}"
    if high - low > lowest.objective_tolerance + highest.objective_tolerance:
        return first, f"{highest.policy} has {high:.15g}"
    return next(((first, f"{run.policy} finds no solution") for run in runs if run.status == "infeasible"), None)


def disputes(records: Sequence[Record]) -> str:
    """Where finished runs contradict each other. A run that loses the optimum ends early, and so looks fast."""
    runs: dict[str, list[Record]] = defaultdict(list)
    for run in records:
        runs[run.instance].append(run)
    disputed = [f"On {name}, {' and '.join(claims)}." for name, own in runs.items() if (claims := _dispute(own))]
    if not disputed:
        return ""
    return f"Finished runs report different optima on {len(disputed)} of the instances. {disputed[0]}"


def headroom(summary: Row) -> str:
    """How much any branching rule could save."""
    (share,) = (row["root_share"] for row in summary["policies"] if row["name"] == summary["expert"])
    if share is None:
        return ""
    return (
        f"Presolve and the root take {share:.0%} of the time of {summary['expert']}, "
        f"so no branching rule could save more than {1 - share:.0%} on these models."
    )
