"""Tables as Markdown and LaTeX, in which text stays text."""

import re
from collections.abc import Sequence

_LATEX = {character: f"\\{character}" for character in "#$%&_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    '"': r"\texttt{\char34}",
    "`": r"\textasciigrave{}",
    "[": "{[}",
    "*": "{*}",
    "±": r"$\pm$",
}


def latex(text: str) -> str:
    escaped = " ".join(text.split()).translate(str.maketrans(_LATEX))
    return re.sub(r"([-',])(?=\1)", r"\1{}", escaped)  # Two of these would make a ligature.


def markdown(text: str) -> str:
    return re.sub(r"[\\`*_<>|~$&]|\](?=[(\[])", r"\\\g<0>", " ".join(text.split()))


def markdown_table(rows: Sequence[Sequence[str]], left: int = 1) -> str:
    """The first row is the header, and the first `left` columns are flush left."""
    header, *body = ([markdown(cell) for cell in row] for row in rows)
    rule = ["---" if column < left else "---:" for column in range(len(header))]
    return "".join(f"| {' | '.join(row)} |\n" for row in (header, rule, *body))
