"""From a file's text to text that SCIP reads rightly."""

import pyscipopt

from expertgen.problems.formats import translate
from expertgen.problems.formats.compare import is_read_as
from expertgen.problems.formats.lp import read_lp, without_comments
from expertgen.problems.formats.mps import read_mps
from expertgen.problems.problem import LONGEST_NAME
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
    as_written = text.encode() + b"\n" * (not text.endswith("\n"))
    model = pyscipopt.Model()
    try:
        readable = content.safe_for_scip and read_problem(model, as_written, kind) is None
        if readable and is_read_as(content, problem, model):
            return as_written, kind, notes
    finally:
        model.free()
    if long := [variable for variable in content.columns if len(variable.encode()) > LONGEST_NAME]:
        notes.append(f"{name}: names of over {LONGEST_NAME} bytes, such as '{long[0][:40]}…', are shortened for SCIP")
    return translate.as_mps(content).encode(), "mps", notes
