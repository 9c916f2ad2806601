"""From a file's text to text that SCIP reads rightly."""

import pyscipopt

from expertgen.problems.formats import translate
from expertgen.problems.formats.lp import read_lp, without_comments
from expertgen.problems.formats.mps import read_mps
from expertgen.problems.scaling import scaling_notes
from expertgen.scip.files import read_problem


def checked_text(text: str, kind: str, name: str) -> tuple[bytes, str, list[str]]:
    """The text, its format, and what the user should know.

    Where SCIP reads the file as we do, the text stays the file's own, since splits and resuming go by its hash.
    """
    content = (read_mps if kind == "mps" else read_lp)(text, name)
    problem = translate.linear_part(content)
    notes = [*content.notes, *scaling_notes(name, problem)]
    text = text if kind == "mps" else without_comments(text)
    own = text.encode() + b"\n" * (not text.endswith("\n"))
    model = pyscipopt.Model()
    try:
        if read_problem(model, own, kind) is None and translate.is_read_as(content, problem, model):
            return own, kind, notes
    finally:
        model.free()
    return translate.as_mps(content).encode(), "mps", notes
