"""Results as rows of text, for the terminal, CSV and HTML."""

import csv
import io
from collections.abc import Mapping, Sequence
from typing import Any

Table = list[list[str]]
"""A header, and then rows."""


def _cell(value: Any) -> Any:
    """A spreadsheet runs text that starts like a formula, unless an apostrophe comes first."""
    return "'" + value if isinstance(value, str) and value.startswith(("=", "+", "-", "@", "\t", "\r")) else value


def _flat(row: Mapping[str, Any]) -> dict[str, Any]:
    flat: dict[str, Any] = {}
    for key, value in row.items():
        parts = dict(zip(("low", "high"), value, strict=True)) if isinstance(value, list) else value
        flat |= {f"{key}_{part}": entry for part, entry in parts.items()} if isinstance(parts, dict) else {key: value}
    return {key: _cell(value) for key, value in flat.items()}


def csv_text(rows: Sequence[Mapping[str, Any]]) -> str:
    """CSV with a column for each key, and for each part of an interval or a table."""
    flat, stream = [_flat(row) for row in rows], io.StringIO()
    writer = csv.DictWriter(stream, list(dict.fromkeys(key for row in flat for key in row)), lineterminator="\n")
    writer.writeheader()
    writer.writerows(flat)
    return stream.getvalue()


def number(value: float | None, form: str) -> str:
    return "–" if value is None else format(value, form if form == "d" else f"z{form}")


def with_interval(row: Mapping[str, Any], key: str, form: str) -> str:
    low, high = row[f"{key}_interval"]
    return number(row[key], form) + ("" if low is None else f" [{number(low, form)}, {number(high, form)}]")


def with_spread(row: Mapping[str, Any], key: str, form: str) -> str:
    """The spread is over training seeds."""
    spread = row[f"{key}_spread"]
    return number(row[key], form) + ("" if spread is None else f" ± {number(spread, form)}")


def accuracy_table(rows: Sequence[Mapping[str, Any]]) -> Table:
    def cell(row: Mapping[str, Any], key: str) -> str:
        return with_spread(row, key, ".1%") + with_interval(row, key, ".1%").removeprefix(number(row[key], ".1%"))

    body = ([row["name"], *(cell(row, f"top{top}") for top in (1, 5, 10))] for row in rows)
    return [["policy", "top-1 [95%]", "top-5 [95%]", "top-10 [95%]"], *body]


def nodes_word(rows: Sequence[Mapping[str, Any]]) -> str:
    """Trees are always compared by their fair nodes. For pure oracles those are simply the nodes."""
    return "fair nodes" if any(row["fair_nodes"] != row["nodes"] for row in rows) else "nodes"


def policy_table(rows: Sequence[Mapping[str, Any]]) -> Table:
    """`summarise`'s rows. The gap remaining and the failures appear where there are any."""
    columns = {
        "policy": lambda row: row["name"],
        nodes_word(rows): lambda row: with_spread(row, "fair_nodes", ".0f"),
        "node ratio [95%]": lambda row: with_interval(row, "fair_ratio", ".2f"),
        "CPU s": lambda row: with_spread(row, "cpu_seconds", ".2f"),
        "solved": lambda row: f"{row['solved']}/{row['runs']}",
        "wins: nodes, time": lambda row: f"{row['wins']:g}, {row['time_wins']:g}",
    }
    if any(row["gap_remaining"] is not None for row in rows):
        columns["gap left"] = lambda row: number(row["gap_remaining"], ".1%")
    if any(row["failed"] for row in rows):
        columns["failed"] = lambda row: str(row["failed"])
    return [list(columns), *([text(row) for text in columns.values()] for row in rows)]


def ratio_table(rows: Sequence[Mapping[str, Any]]) -> Table:
    """What `policy_table` has no room for."""
    columns = {"time ratio [95%]": ("seconds_ratio", ".2f")}
    if nodes_word(rows) != "nodes":
        columns["SCIP's own nodes [95%]"] = "nodes", ".0f"
    if any(row["gap_difference"] is not None for row in rows):
        columns["gap difference [95%]"] = "gap_difference", ".1%"
    body = ([row["name"], *(with_interval(row, *column) for column in columns.values())] for row in rows)
    return [["policy", *columns], *body]


def split_table(rows: Sequence[Mapping[str, Any]]) -> Table:
    """Mean CPU seconds for a run."""
    body = ([row["name"], *(number(seconds, ".2f") for seconds in row["cpu_split"].values())] for row in rows)
    return [["CPU s a run", "presolve and root", "branching", "rest of the tree"], *body]


def time_table(rows: Sequence[Mapping[str, Any]]) -> Table:
    header = ["policy", "solver (s)", "features (s)", "policy (s)", "ms a decision"]
    return [
        header,
        *(
            [r["name"], *(f"{s:.3f}" for s in r["mean_seconds"].values()), number(r["decision_ms"], ".2f")]
            for r in rows
        ),
    ]


def reproduction_tables(report: Mapping[str, Any]) -> tuple[Table, Table]:
    """The cells, and the mean reductions."""
    cells = [["family", "rule", "gap", "instances", "nodes [95%]", "paper", "reduction % [95%]", "paper"]]
    for row in report["rows"]:
        count = f"{row['instances']}" + (f" ({row['unfinished']} unfinished)" if row["unfinished"] else "")
        nodes = with_interval(row, "nodes", ".0f"), number(row["paper_nodes"], "d")
        reduction = with_interval(row, "reduction", ".1f"), number(row["paper_reduction"], ".1f")
        cells.append([row["family"], row["rule"], f"{row['primal_gap']:.0%}", count, *nodes, *reduction])
    means = [["rule", "gap", "families", "mean reduction % [95%]", "paper"]]
    for row in report["means"]:
        reduction = with_interval(row, "reduction", ".1f"), number(row["paper_reduction"], ".1f")
        means.append([row["rule"], f"{row['primal_gap']:.0%}", str(row["families"]), *reduction])
    return cells, means


def miplib_tables(report: Mapping[str, Any]) -> tuple[Table, Table]:
    """Each run's nodes or remaining gap, and the mean reductions."""

    def figure(nodes: int | None, gap: float | None) -> str:
        return str(nodes) if nodes else number(gap, ".1f") + "%" * (gap is not None)

    cells = [["file", "rule", "gap", "nodes, or gap left", "paper"]]
    for row in report["rows"]:
        ours = figure(row["nodes"] * row["solved"], row["gap_remaining"])
        theirs = figure(row["paper_nodes"], row["paper_gap_remaining"])
        cells.append([row["file"], row["rule"], f"{row['primal_gap']:.0%}", ours, theirs])
    means = [["rule", "gap", "measure", "files", "reduction [95%]", "paper"]]
    for row in report["means"]:
        measure = "nodes, in %" if row["measure"] == "nodes" else "gap left, in points"
        reduction = with_interval(row, "reduction", ".1f"), number(row["paper_reduction"], ".1f")
        means.append([row["rule"], f"{row['primal_gap']:.0%}", measure, str(row["files"]), *reduction])
    return cells, means
