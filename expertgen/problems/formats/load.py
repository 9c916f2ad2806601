"""From a file's text to text that SCIP reads rightly."""

import numpy as np
import pyscipopt

from expertgen.base.limits import Limits
from expertgen.problems.formats import plain, translate
from expertgen.problems.formats.compare import is_exactly, is_read_as
from expertgen.problems.formats.lp import has_telling_comments, read_lp, without_comments
from expertgen.problems.formats.mps import read_mps
from expertgen.problems.formats.words import Unusual
from expertgen.problems.problem import LONGEST_NAME, Problem
from expertgen.problems.scaling import scaling_notes
from expertgen.scip.files import read_problem

LARGE = 300_000
"""From this many characters on, the plain reader is tried first."""


_WORD, _LINE, _ENTRY = 300, 2000, 500
"""Bytes of memory: for a word in the general reader; and for a variable or row, and a nonzero, once SCIP has them."""


def _require_room_for_words(text: bytes, name: str, limits: Limits) -> None:
    is_blank = np.frombuffer(text, np.uint8) <= ord(" ")
    words = int(np.count_nonzero(is_blank[:-1] < is_blank[1:])) + sum(map(text.count, b"+-<>="))
    limits.require_memory(_WORD * words, name, f"{words:,} words")


def _require_room_for_model(problem: Problem, name: str, limits: Limits) -> None:
    lines, entries = len(problem.lower) + len(problem.lp.lhs), len(problem.lp.data)
    limits.require_memory(
        _LINE * lines + _ENTRY * entries, name, f"{lines:,} variables and rows, and {entries:,} nonzeros"
    )


def _plain_problem(text: str, as_written: bytes, kind: str, name: str, limits: Limits) -> Problem | None:
    """The model, if it is plain and SCIP reads exactly that."""
    if len(text) < LARGE or (kind == "lp" and has_telling_comments(text)):
        return None
    try:
        problem = (plain.read_mps if kind == "mps" else plain.read_lp)(as_written)
    except Unusual:
        return None
    _require_room_for_model(problem, name, limits)
    model = pyscipopt.Model()
    try:
        return problem if read_problem(model, as_written, kind) is None and is_exactly(problem, model) else None
    finally:
        model.free()


def checked_text(text: str, kind: str, name: str, limits: Limits) -> tuple[bytes, str, list[str]]:
    """The text, its format, and what the user should know.

    Where SCIP reads the file as we do, the text stays the file's own, since splits and resuming go by its hash.
    """
    as_written = (text if kind == "mps" else without_comments(text)).encode()
    as_written += b"\n" * (not as_written.endswith(b"\n"))
    if problem := _plain_problem(text, as_written, kind, name, limits):
        return as_written, kind, scaling_notes(name, problem)
    _require_room_for_words(as_written, name, limits)
    content = (read_mps if kind == "mps" else read_lp)(text, name)
    problem = translate.linear_part(content)
    _require_room_for_model(problem, name, limits)
    notes = [*content.notes, *scaling_notes(name, problem)]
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
