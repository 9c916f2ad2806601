"""The evaluation's HTML page: one file, with no script and nothing to fetch."""

import base64
from collections.abc import Mapping, Sequence
from html import escape
from typing import Any

from expertgen.evaluate.paper_table import as_table
from expertgen.evaluate.plots import performance_profiles
from expertgen.evaluate.runs import Record
from expertgen.evaluate.statistics import complete_cases
from expertgen.evaluate.tables import Table, policy_table, ratio_table, split_table, time_table
from expertgen.evaluate.verdict import headroom

_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1c2128; max-width: 62rem; margin: 2rem auto; padding: 0 1rem }
div { overflow-x: auto } table { border-collapse: collapse; font-variant-numeric: tabular-nums }
th, td { padding: .3rem .8rem; text-align: right; border-bottom: 1px solid #d8dee4; white-space: nowrap }
td:first-child { white-space: normal; overflow-wrap: anywhere; min-width: 9rem }
h1 { overflow-wrap: anywhere } th:first-child, td:first-child { text-align: left }
th { border-bottom: 2px solid #57606a }
.verdict { font-size: 1.15rem; color: inherit; background: #f0f4f8; padding: .8rem 1rem; overflow-wrap: anywhere }
p { color: #57606a } img { max-width: 100% } summary { cursor: pointer; margin: 1rem 0 }
"""


def _table(table: Table) -> str:
    rows = (
        "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in row)
        for tag, row in zip(["th"] + ["td"] * len(table), table, strict=False)
    )
    return "<div><table>" + "".join(f"<tr>{row}</tr>" for row in rows) + "</table></div>"


def _runs(records: Sequence[Record]) -> Table:
    return [
        ["instance", "policy", "primal gap", "seed", "status", "nodes", "fair nodes", "CPU s"],
        *(
            [r.instance, r.policy, "–" if r.primal_gap is None else f"{r.primal_gap:g}", str(r.seed)]
            + ([r.fault, *"–––"] if r.fault else [r.status, str(r.nodes), str(r.fair_nodes), f"{r.cpu_seconds:.2f}"])
            for r in records
        ),
    ]


def _picture(title: str, png: bytes) -> str:
    return f'<h2>{title}</h2><img alt="{title}" src="data:image/png;base64,{base64.b64encode(png).decode()}">'


def page(summary: Mapping[str, Any], records: Sequence[Record], trees: bytes | None) -> str:
    rows, unfinished = (
        summary["policies"],
        [record for record in records if not record.solved and record.status != "skipped"],
    )
    settings = ", ".join(
        f"{key.replace('_', ' ')} {' and '.join(map(str, value)) if isinstance(value, list) else value}"
        for key, value in summary["settings"].items()
        if value not in (None, [], {})
    )
    parts = [
        '<!doctype html><html lang="en"><meta charset="utf-8"><title>expertgen evaluation</title>',
        f'<meta name="viewport" content="width=device-width, initial-scale=1"><style>{_STYLE}</style>',
        f"<h1>Evaluation on {escape(', '.join(summary['sources']))}</h1>",
        f'<p class="verdict">{escape(summary["verdict"])}</p>',
        f"<p>instances {summary['instances']}, {escape(settings)}. Ratios are to {escape(summary['expert'])}.</p>",
        "<h2>Time and tree size</h2>" + f"{_table(ratio_table(rows))}<br>" * (len(rows) > 1),
        _table(policy_table(rows)),
        "<p>Nodes and CPU seconds are geometric means, shifted by 100 nodes and 1 second. Intervals come from a paired "
        "bootstrap over instances, of which it takes five. "
        "Trees are compared by their fair nodes, which add two for each branching that a policy saved SCIP by "
        "tightening a bound or closing a node itself. "
        "A win is a finished run with the fewest fair nodes or the least CPU time, and tied policies all win. "
        "The gap remaining is "
        "relative to the root's, over the cases that some policy left unfinished.</p>",
        f"<h3>By source</h3>{_table(as_table(summary))}" * bool(summary["by_source"]),
        *(
            f"<h3>Primal gap {group['primal_gap']:.1%}</h3>{_table(policy_table(group['policies']))}"
            for group in summary["by_primal_gap"]
        ),
        f"{_picture('The trees on one instance', trees)}<p>Of the first instances, this is the one on which the "
        "reference's tree has the median size.</p>"
        if trees
        else "",
        _picture("Performance profiles", performance_profiles(complete_cases(records, [row["name"] for row in rows]))),
        f"<h2>Where the time goes</h2>{_table(split_table(rows))}<p>{escape(headroom(summary))}</p>",
        _table(time_table(rows)),
        "<p>Arithmetic means for a run, in the second table by the wall clock. "
        "Features include the LPs that classify leaves for a policy that needs them. "
        "SCIP's own rule counts as solver time.</p>",
        f"<h2>Unfinished runs: {len(unfinished)} of {len(records)}</h2>",
        "<p>A run that a limit stopped counts with the size and time that it reached, which flatters it. "
        f"A case in which any run failed is left out for all policies.</p>{_table(_runs(unfinished))}"
        * bool(unfinished),
        *(f"<p>Skipped: {escape(fault)}</p>" for fault in sorted({r.fault for r in records if r.status == "skipped"})),
        f"<p>Software: {escape(', '.join(f'{name} {number}' for name, number in summary['versions'].items()))}.</p>",
        f"<details><summary>All runs</summary>{_table(_runs(records))}</details></html>",
    ]
    return "\n".join(parts)
