"""The reader of large, plain files must be invisible: the same text, remarks and errors as without it."""

import random
import re

import numpy as np
import pytest
from support import TINY

import expertgen
from expertgen.base.errors import InputError
from expertgen.base.limits import Limits
from expertgen.problems.formats import load, plain, translate
from expertgen.problems.formats.lp import read_lp, without_comments
from expertgen.problems.formats.mps import read_mps
from expertgen.problems.formats.words import Unusual
from expertgen.problems.problem import Builder

TEXTS = {
    "mps": """* by hand
NAME small
OBJSENSE
    MAX
ROWS
 L  first
 N  cost
 G  second
 E  third
 E  fourth
COLUMNS
    MARKER  'MARKER'  'INTORG'
    x  cost  3  first  2e8
    x  second  1
    y  first  -1.5  third  4
    MARKER  'MARKER'  'INTEND'
    z  cost  -1  third  1
    w  second  .5  fourth  1
    v  first  1  fourth  0
RHS
    RHS  cost  -7  first  10
    RHS  third  3
RANGES
    RNG  first  4  third  -2
    RNG  second  6  fourth  1
BOUNDS
 UP BND  y  9
 LO BND  y  -2
 MI BND  z
 FX BND  w  1
 BV BND  v
ENDATA
""",
    "lp": """\\ by hand
Maximize
 cost: 3 x - y + 0 z
   +2.5 w -1 v
Subject To
 first: 2e8 x - 1.5 y + v <= 10
 second: - x + z >= -4
 third: w + y = 3
Bounds
 -2 <= y <= 9
 z free
 w >= -inf
 w <= 8
Generals
 y
Binaries
 x v
End
""",
}
WORDS = [
    "0",
    "-1",
    "1e-12",
    "1e30",
    "-1e30",
    "1.5",
    "x",
    "y",
    "q",
    "first",
    "cost",
    "RHS",
    "N",
    "UP",
    "BV",
    "FR",
    "$",
    "*",
]
WORDS += [
    "+",
    "-",
    "<=",
    ">=",
    "=",
    "inf",
    "free",
    "End",
    "Bounds",
    "st",
    "first:",
    "1_0",
    "nan",
    "0x1",
    "\n",
    "\n ",
    "",
]


def outcome(text, kind, large, monkeypatch):
    monkeypatch.setattr(load, "LARGE", large)
    try:
        return load.checked_text(text, kind, "file", Limits())
    except InputError as error:
        return str(error)


def is_read_plainly(text, kind):
    """If so, the full reader has no remark and the same model."""
    try:
        ours = plain.read_mps(text.encode()) if kind == "mps" else plain.read_lp(without_comments(text).encode())
    except Unusual:
        return False
    content = (read_mps if kind == "mps" else read_lp)(text, "file")
    full = translate.linear_part(content)
    assert not content.notes, text
    for field in ("indptr", "indices", "data", "lhs", "rhs", "cost", "types", "names", "offset", "file_scale"):
        assert np.array_equal(getattr(ours.lp, field), getattr(full.lp, field)), (field, text)
    assert np.array_equal([ours.lower, ours.upper], [full.lower, full.upper]), text
    return True


def damaged(text, seed):
    draw = random.Random(seed)
    lines, parts = text.splitlines(True), re.split(r"(\s+)", text)
    if seed % 3 == 0:
        lines.insert(
            draw.randrange(len(lines)), draw.choice(lines) if seed % 2 else lines.pop(draw.randrange(len(lines)))
        )
        return "".join(lines)
    parts[draw.randrange(len(parts) - 2)] = draw.choice(WORDS)
    return "".join(parts)


@pytest.mark.parametrize("kind", TEXTS)
def test_what_the_plain_reader_accepts_of_damaged_files_is_right(kind):
    assert is_read_plainly(TEXTS[kind], kind)
    assert 100 < sum(is_read_plainly(damaged(TEXTS[kind], seed), kind) for seed in range(3000)) < 2000


@pytest.mark.parametrize("kind", TEXTS)
def test_text_remarks_and_errors_do_not_depend_on_the_reader(kind, monkeypatch):
    assert "badly scaled" in outcome(TEXTS[kind], kind, 0, monkeypatch)[2][0]
    for text in (TEXTS[kind], *(damaged(TEXTS[kind], seed) for seed in range(150))):
        assert outcome(text, kind, 0, monkeypatch) == outcome(text, kind, np.inf, monkeypatch), text


@pytest.mark.parametrize("kind", TEXTS)
@pytest.mark.parametrize("family", ["setcover", "cauctions", "facilities", "lot-sizing"])
def test_what_scip_writes_needs_no_other_reader(family, kind, tmp_path, monkeypatch):
    path = tmp_path / f"model.{kind}"
    with expertgen.load_instance(f"{family}:{TINY[family]}").opened() as model:
        model.writeProblem(str(path), verbose=False)
    expected = outcome(path.read_text(), kind, np.inf, monkeypatch)
    monkeypatch.delattr(load, f"read_{kind}")
    assert outcome(path.read_text(), kind, 0, monkeypatch) == expected


def test_a_row_whose_sides_cross_becomes_two():
    builder = Builder()
    x = builder.variables("x", [1, 1])
    for values, lhs, rhs in (([1, 2], 0, 1), ([3, 4], 5, 2), ([5, 6], 3, 3)):
        builder.row(x, values, lhs, rhs)
    lp = builder.build().lp
    assert lp.data.tolist() == [1, 2, 3, 4, 3, 4, 5, 6]
    assert (lp.lhs.tolist(), lp.rhs.tolist()) == ([0, -np.inf, 5, 3], [1, 2, np.inf, 3])
