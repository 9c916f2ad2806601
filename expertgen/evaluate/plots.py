"""Pictures, drawn without pyplot so that no window or global state is involved."""

import io
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties, findfont, get_font
from matplotlib.ticker import NullFormatter, ScalarFormatter

from expertgen.base.files import readable
from expertgen.evaluate.runs import Record

_DASHES = ("-", "--", "-.", ":")


def literal(text: str, longest: int = 50) -> str:
    """Matplotlib reads `$…$` as mathematics, and hides a label that starts with an underscore.

    A character that its font lacks is written as an escape, so that two names never look alike.
    """
    font = get_font(findfont(FontProperties()))
    text = "".join(c if font.get_char_index(ord(c)) else ascii(c)[1:-1] for c in readable(text))
    text = text if len(text) <= longest else f"…{text[1 - longest :]}"
    return "\u200b" * text.startswith("_") + text.replace("$", r"\$")


def png(figure: Figure) -> bytes:
    for axes in figure.axes:
        axes.spines[["top", "right"]].set_visible(False)
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=130)
    return buffer.getvalue()


def learning_curves(history: Sequence[Mapping[str, float]]) -> bytes:
    figure = Figure((9, 3.4), layout="constrained")
    for axes, metric in zip(figure.subplots(1, 2), ("loss", "top1"), strict=True):
        for split in ("train", "validation"):
            axes.plot(
                [row["epoch"] for row in history], [row[f"{split}_{metric}"] for row in history], ".-", label=split
            )
        axes.set(xlabel="epoch", ylabel="top-1 accuracy" if metric == "top1" else metric)
        axes.legend(frameon=False)
    return png(figure)


def improvement_curve(curve: Sequence[Mapping[str, Any]], measure: str, against: str) -> bytes:
    figure = Figure((5.5, 3.4), layout="constrained")
    axes, decisions = figure.subplots(), [point["decisions"] for point in curve]
    axes.axhline(1, color="grey", linewidth=0.8)
    axes.plot(decisions, [point["ratio"] for point in curve], ".-")
    ends = np.array([point["ratio_interval"] for point in curve], float).reshape(-1, 2)
    axes.fill_between(decisions, *ends.T, alpha=0.2, linewidth=0)
    axes.set(xlabel="decisions trained on", ylabel=f"{measure}, as a ratio to {literal(against)}", xlim=(0, None))
    return png(figure)


def performance_profiles(cases: Sequence[Sequence[Record]]) -> bytes:
    """The share of runs that a policy finishes within a factor of the best policy's fair nodes, and time."""
    figure = Figure((9.5, 3.8 + 0.22 * math.ceil(len(cases[0]) / 2)), layout="constrained")
    for axes, measure in zip(figure.subplots(1, 2, sharey=True), ("fair_nodes", "cpu_seconds"), strict=True):
        costs = np.array([[max(getattr(r, measure), 1e-3) if r.solved else np.inf for r in case] for case in cases])
        least = costs.min(axis=1, keepdims=True)
        factors = costs / np.where(np.isfinite(least), least, 1.0)
        end = 1.1 * factors[np.isfinite(factors)].max(initial=2.0)
        for p, record in enumerate(cases[0]):
            steps = np.unique([1.0, *factors[np.isfinite(factors[:, p]), p], end])
            shares = (factors[:, p] <= steps[:, None]).mean(axis=1)
            axes.step(steps, shares, _DASHES[p % 4], where="post", label=literal(record.policy))
        axes.set_xscale("log", base=2)
        axes.xaxis.set(major_formatter=ScalarFormatter(), minor_formatter=NullFormatter())
        axes.set(
            xlabel=f"{measure.replace('cpu_', 'CPU ').replace('_', ' ')}, as a factor of the best policy's",
            xlim=(1, end),
            ylim=(0, 1.03),
        )
    figure.axes[0].set_ylabel("share of runs")
    figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=2, frameon=False)
    return png(figure)


def reductions(rows: Sequence[Mapping[str, Any]], base: str) -> bytes:
    """Each rule's reduction on each family, with its interval; a cross marks the paper's."""
    rows = [row for row in rows if row["rule"] != base]
    families, rules, gaps = (list(dict.fromkeys(row[key] for row in rows)) for key in ("family", "rule", "primal_gap"))
    figure = Figure((3 + 3.6 * len(gaps), 1.8 + 0.15 * len(families) * (len(rules) + 1)), layout="constrained")
    panels = figure.subplots(1, len(gaps), sharex=True, sharey=True, squeeze=False)[0]
    for row in rows:
        axes, r = panels[gaps.index(row["primal_gap"])], rules.index(row["rule"])
        y = families.index(row["family"]) + (r + 1) / (len(rules) + 1) - 0.5
        axes.plot(np.array(row["reduction_interval"], float), [y, y], color=f"C{r}", linewidth=1)
        axes.plot(row["reduction"], y, "o", color=f"C{r}", markersize=4, label=literal(row["rule"]))
        if row["paper_reduction"] is not None:
            axes.plot(row["paper_reduction"], y, "x", color="black", markersize=4, label="the paper")
    for axes, gap in zip(panels, gaps, strict=True):
        axes.axvline(0, color="grey", linewidth=0.6)
        axes.set(title=f"primal gap {gap:.0%}", xlabel=f"% fewer nodes than {base}", ylim=(len(families) - 0.5, -0.5))
        axes.set_yticks(range(len(families)), families)
        for boundary in range(1, len(families)):
            axes.axhline(boundary - 0.5, color="0.9", linewidth=0.6)
    handles, labels = panels[0].get_legend_handles_labels()
    legend = dict(zip(labels, handles, strict=True))
    figure.legend(list(legend.values()), list(legend), loc="outside lower center", ncols=3, frameon=False)
    return png(figure)
