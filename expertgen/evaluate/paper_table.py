"""An evaluation's table as LaTeX and Markdown, ready to paste."""

from collections.abc import Mapping
from typing import Any

from expertgen.base.markup import latex, markdown, markdown_table
from expertgen.evaluate.tables import Table, nodes_word, with_interval, with_spread

Summary = Mapping[str, Any]


def _cells(row: Mapping[str, Any]) -> list[str]:
    time = with_spread(row, "cpu_seconds", ".2f"), with_interval(row, "seconds_ratio", ".2f"), f"{row['time_wins']:g}"
    size = with_spread(row, "fair_nodes", ".0f"), with_interval(row, "fair_ratio", ".2f"), f"{row['wins']:g}"
    return [row["name"], *time, *size, f"{row['solved']}/{row['runs']}"]


def blocks(summary: Summary) -> list[tuple[str, Table]]:
    """The rows of each source and each primal gap, and then the pooled ones, under their titles."""
    titled = [(group["source"], group["policies"]) for group in summary["by_source"]]
    titled += [(f"primal gap {group['primal_gap']:.1%}", group["policies"]) for group in summary["by_primal_gap"]]
    titled.append(("all" if titled else ", ".join(summary["sources"]), summary["policies"]))
    return [(title, [_cells(row) for row in rows]) for title, rows in titled]


def _note(summary: Summary) -> str:
    settings = summary["settings"]
    search = f"Engine {settings['engine']}" + f", protocol {settings['protocol']}" * bool(settings["protocol"])
    spread = " ± is the standard deviation over training seeds." * any(
        row["members"] > 1 for row in summary["policies"]
    )
    return f"{search}. Geometric means, shifted by 1 s and 100 nodes. Ratios are to {summary['expert']}.{spread}"


def as_latex(summary: Summary) -> str:
    columns = ["CPU s", "ratio [95%]", "wins", nodes_word(summary["policies"]), "ratio [95%]", "wins", "solved"]
    lines = [
        r"% expertgen evaluation. It needs \usepackage{booktabs}.",
        f"% {latex(_note(summary))}",
        r"\begingroup\footnotesize\setlength{\tabcolsep}{3pt}",
        r"\begin{tabular}{@{}lrrrrrrr@{}}",
        r"\toprule",
        r" & \multicolumn{3}{c}{Time} & \multicolumn{3}{c}{Tree size} & \\",
        r"\cmidrule(lr){2-4} \cmidrule(lr){5-7}",
        " & ".join(map(latex, ["policy", *columns])) + r" \\",
    ]
    for title, rows in blocks(summary):
        lines += [r"\midrule", rf"\multicolumn{{8}}{{@{{}}l}}{{\emph{{{latex(title)}}}}} \\"]
        lines += [" & ".join(map(latex, row)) + r" \\" for row in rows]
    return "\n".join([*lines, r"\bottomrule", r"\end{tabular}", r"\endgroup", ""])


def as_table(summary: Summary) -> Table:
    header = [
        "source",
        "policy",
        "CPU s",
        "time ratio [95%]",
        "time wins",
        nodes_word(summary["policies"]),
        "node ratio [95%]",
        "node wins",
        "solved",
    ]
    return [header, *([title * (not place), *row] for title, rows in blocks(summary) for place, row in enumerate(rows))]


def as_markdown(summary: Summary) -> str:
    return f"<!-- expertgen evaluation -->\n\n{markdown_table(as_table(summary), left=2)}\n{markdown(_note(summary))}\n"
