"""Reads a large linear model by whole arrays, if it is in the form that most tools write and calls for no remark.

Anything else raises `Unusual`. What it accepts, `mps.py` and `lp.py` read as the same model.
"""

import re
from itertools import pairwise

import numpy as np

from expertgen.problems.formats import lp, mps
from expertgen.problems.formats.content import NEGLIGIBLE
from expertgen.problems.formats.lp_tokens import is_name
from expertgen.problems.formats.words import FLUSH, INNER, Words, expect, expect_distinct, words_of
from expertgen.problems.problem import Builder, Problem


class _Model:
    """Its row -1 is the objective."""

    def __init__(self, names: list[str]) -> None:
        self.names, self.integer = names, np.zeros(len(names), bool)
        self.bounds = np.array([np.zeros(len(names)), np.full(len(names), np.inf)])
        self._bounded = np.zeros((2, len(names)), bool)

    def bound(self, upper: bool, columns: np.ndarray, values: np.ndarray | float) -> None:
        expect_distinct(columns)
        expect(~self._bounded[int(upper), columns])
        self.bounds[int(upper), columns], self._bounded[int(upper), columns] = values, True

    def make_binary(self, columns: np.ndarray) -> None:
        self.integer[columns] = True
        self.bounds[0, columns] = np.maximum(self.bounds[0, columns], 0.0)
        self.bounds[1, columns] = np.minimum(self.bounds[1, columns], 1.0)

    def problem(self, builder: Builder, entries: tuple[np.ndarray, ...], lhs: np.ndarray, rhs: np.ndarray) -> Problem:
        (rows, columns, values), (lower, upper) = entries, self.bounds
        expect((lower <= upper) & (lower < np.inf) & (upper > -np.inf))
        expect(self.bounds[:, self.integer] == np.rint(self.bounds[:, self.integer]))
        expect(np.isfinite(values) & ((values == 0) | (np.abs(values) > NEGLIGIBLE)))
        expect_distinct(rows.astype(np.int64) * len(lower) + columns)
        cost, kept = np.zeros(len(lower)), rows >= 0
        cost[columns[~kept]] = values[~kept]
        builder.variables(self.names, cost, lower, upper, self.integer)
        return builder.build_with(rows[kept], columns[kept], values[kept], lhs, rhs)


def _pairs(lines: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Of lines with one or two pairs after their first word: each pair's line, and the position of its name."""
    first, lengths = lines
    expect((lengths == 3) | (lengths == 5))
    line = np.repeat(np.arange(len(first)), lengths // 2)
    return line, first[line] + 1 + 2 * (np.diff(line, prepend=-1) == 0)


def _mps_sides(words: Words, rows: np.ndarray, lines: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    at = _pairs(lines)[1]
    chosen, values = words.among(rows, at), words.values(at + 1)
    expect(words.among(lines[0, :1], lines[0]) == 0)
    expect(np.isfinite(values))
    expect_distinct(chosen)
    return chosen, values


def _mps_bounds(words: Words, model: _Model, declared: np.ndarray, lines: np.ndarray) -> None:
    first, lengths = lines
    expect((lengths == 3) | (lengths == 4))
    expect(words.among(first[:1] + 1, first + 1) == 0)
    columns, (codes, kinds) = words.among(declared, first + 2), words.numbered(first)
    values = np.where(lengths == 4, words.values(first + lengths - 1), 0.0)
    expect(~np.isnan(values))
    model.bounds[1, np.setdiff1d(np.flatnonzero(model.integer), columns)] = 1.0
    for code, kind in enumerate(words.spelt(kinds)):
        chosen, given = columns[codes == code], kind in ("LO", "LI", "UP", "UI", "FX")
        expect(lengths[codes == code] == 4 if given else kind in ("FR", "MI", "PL", "BV"))
        if kind in ("LO", "LI", "FX", "FR", "MI", "BV"):
            model.bound(False, chosen, values[codes == code] if given else 0.0 if kind == "BV" else -np.inf)
        if kind in ("UP", "UI", "FX", "FR", "PL", "BV"):
            model.bound(True, chosen, values[codes == code] if given else 1.0 if kind == "BV" else np.inf)
        model.integer[chosen] |= kind in ("LI", "UI", "BV")


def _mps_sections(words: Words) -> tuple[dict[str, np.ndarray], bool]:
    """Each section's lines of data, as their first words and their lengths, and whether to maximise."""
    first = np.flatnonzero(words.places != INNER)
    lines = np.array([first, np.diff(first, append=len(words.places))])
    at = np.flatnonzero(words.places[first] == FLUSH)
    headings = words.spelt(first[at[:9]])
    expect(bool(re.fullmatch("NAME (OBJSENSE )?ROWS COLUMNS (RHS )?(RANGES )?(BOUNDS )?ENDATA", " ".join(headings))))
    expect(at[0] == 0 and at[1] == 1 and at[-1] == len(first) - 1)
    sense, rows = ["MIN"], headings.index("ROWS")
    if "OBJSENSE" in headings:
        sense = words.spelt(np.arange(first[at[1]] + 1, first[at[2]]))
    expect(sense in (["MIN"], ["MAX"]))
    expect(lines[1, at[rows:]] == 1)
    sections = dict.fromkeys(("RHS", "RANGES", "BOUNDS"), lines[:, :0])
    sections |= {heading: lines[:, a + 1 : b] for heading, (a, b) in zip(headings, pairwise(at), strict=False)}
    return sections, sense == ["MAX"]


def _mps_columns(words: Words, lines: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The lines that are no markers, and which of them lie between two."""
    expect(lines[1] >= 3)
    is_marker = words.text[words.starts[lines[0] + 1]] == ord("'")
    markers, lengths = lines[:, is_marker]
    expect(lengths == 3)
    expect(set(words.spelt(markers + 1)) <= {"'MARKER'"})
    expect(words.spelt(markers + 2) == ["'INTORG'", "'INTEND'"] * (len(markers) // 2))
    return lines[:, ~is_marker], (np.cumsum(is_marker) % 2 == 1)[~is_marker]


def read_mps(text: bytes) -> Problem:
    expect(b"$" not in text and not re.search(rb"\n\*(?i:\s*SENSE(?!:Minimize\n)| Format: +F)", b"\n" + text))
    words = words_of(text, b"*")
    sections, maximise = _mps_sections(words)
    expect(sections["ROWS"][1] == 2)
    kinds, rows = np.array(words.spelt(sections["ROWS"][0]), str), sections["ROWS"][0] + 1
    expect(np.isin(kinds, list("NLGE")) & (words.text[words.starts[rows]] != ord("'")) & (np.sum(kinds == "N") == 1))
    rows, kinds = rows[np.argsort(kinds != "N", kind="stable")], kinds[kinds != "N"]

    lines, integer = _mps_columns(words, sections["COLUMNS"])
    (column, declared), (line, at) = words.numbered(lines[0]), _pairs(lines)
    model = _Model(words.spelt(declared))
    expect(np.diff(column) >= 0)
    expect(len(declared) and mps.HEADINGS.isdisjoint(model.names))
    model.integer = integer[np.searchsorted(lines[0], declared)]
    _mps_bounds(words, model, declared, sections["BOUNDS"])

    sides = np.zeros(len(rows))
    chosen, sides[chosen] = _mps_sides(words, rows, sections["RHS"])
    lhs, rhs = np.where(kinds == "L", -np.inf, sides[1:]), np.where(kinds == "G", np.inf, sides[1:])
    chosen, widths = _mps_sides(words, rows, sections["RANGES"])
    expect(chosen > 0)
    below = (kinds[chosen - 1] == "L") | ((kinds[chosen - 1] == "E") & (widths < 0))
    lhs[chosen[below] - 1] = (sides[chosen] - np.abs(widths))[below]
    rhs[chosen[~below] - 1] = (sides[chosen] + np.abs(widths))[~below]
    entries = words.among(rows, at) - 1, column[line], words.values(at + 1)
    return model.problem(Builder(maximise, 0.0 - sides[0]), entries, lhs, rhs)


# A letter for each word of an LP file, and a capital for the first of a line. n: a number, s: one with a sign,
# i: infinity, p: a sign, v: a variable, c: a label, l g e: relations, f: free, and the keywords m, u t, b, y, z and x.
_TERMS = "(?i:(?:p?n|s|p)?v(?:(?:pn?|s)v)*+)"
_LP = re.compile(
    rf"M[cC]?{_TERMS}(?:Ut|W)(?=C)(?P<rows>(?:C{_TERMS}[lgeLGE][nsNS])++)"
    r"(?P<bounds>B(?:[NSI]lv(?:l[nsi])?+|V[lge][nsi]|Vf)*+)?(?P<types>(?:[YZ]V[vV]*+|[YZ])*+)X".encode()
)
_LETTERS = {"+": "p", "-": "p", "<=": "l", "<": "l", ">=": "g", ">": "g", "=": "e", "free": "f", "to": "t"}
_LETTERS |= {"subject": "u", "st": "w", "s.t.": "w", "min": "m", "minimize": "m", "max": "m", "maximize": "m"}
_LETTERS |= {sign + word: "i" for sign in ("", "+", "-") for word in ("inf", "infinity")}
_OF_SECTIONS = {"bounds": "b", "integers": "y", "binaries": "z", "end": "x"}
_LETTERS = {word: _OF_SECTIONS.get(section, "?") for word, section in lp.SECTIONS.items()} | _LETTERS


def _letter(word: str) -> str:
    if word[-1] == ":":
        return "c" if is_name(word[:-1]) and word[:-1].lower() not in lp.SECTIONS else "?"
    return _LETTERS.get(word.lower()) or ("v" if is_name(word) else "?")


def _lp_letters(words: Words) -> tuple[np.ndarray, np.ndarray, np.ndarray, list[str]]:
    """Each word's letter, its value as a number or a sign, and its column; and the columns' names."""
    values = words.values(np.arange(len(words.places)))
    initial, others = words.text[words.starts], np.flatnonzero(np.isnan(values))
    letters = np.where((initial == ord("+")) | (initial == ord("-")), np.uint8(ord("s")), np.uint8(ord("n")))
    codes, firsts = words.numbered(others)
    spelt, columns = words.spelt(firsts), np.zeros(len(values), np.int32)
    known = np.frombuffer("".join(map(_letter, spelt)).encode(), np.uint8)
    letters[others], columns[others] = known[codes], (np.cumsum(known == ord("v")) - 1)[codes]
    values[others] = np.where(initial[others] == ord("-"), -1.0, 1.0) * np.where(known == ord("i"), np.inf, 1.0)[codes]
    return (
        letters,
        values,
        columns,
        [word for word, letter in zip(spelt, known.tobytes(), strict=True) if letter == ord("v")],
    )


def read_lp(text: bytes) -> Problem:
    """Of a text without comments."""
    words = words_of(text)
    letters, values, columns, names = _lp_letters(words)
    shape = _LP.fullmatch((letters - np.uint8(32) * (words.places != INNER)).tobytes())
    expect(shape is not None)
    assert shape is not None
    model, end, types = _Model(names), shape.end("rows"), shape.start("types")

    def where(wanted: bytes, first: int, last: int) -> np.ndarray:
        return first + np.flatnonzero(np.isin(letters[first:last], list(wanted), kind="table"))

    at, relations = where(b"v", 0, end), where(b"lge", 0, end)
    expect(columns[at].max() == len(names) - 1)
    has_number = (letters[at - 1] == ord("n")) | (letters[at - 1] == ord("s"))
    signs = at - 1 - has_number
    coefficients = np.where(has_number, values[at - 1], 1.0) * np.where(letters[signs] == ord("p"), values[signs], 1.0)
    entries = np.searchsorted(where(b"c", shape.start("rows"), end), at) - 1, columns[at], coefficients
    sides, kinds = values[relations + 1], letters[relations]
    expect(np.isfinite(sides))

    for upper, wanted in ((False, b"ge"), (True, b"le")):
        at = where(wanted, end, types)
        at = at[letters[at - 1] == ord("v")]
        model.bound(upper, columns[at - 1], values[at + 1])
        model.bound(upper, columns[where(b"f", end, types) - 1], np.inf if upper else -np.inf)
    at = where(b"v", end, types)
    at = at[letters[at - 1] == ord("l")]
    model.bound(False, columns[at], values[at - 2])
    at, headings = where(b"v", types, len(letters)), where(b"yz", types, len(letters))
    model.integer[columns[at]] = True
    model.make_binary(columns[at[letters[headings[np.searchsorted(headings, at) - 1]] == ord("z")]])
    builder = Builder(words.spelt(np.zeros(1, np.int64))[0].lower().startswith("max"))
    return model.problem(
        builder, entries, np.where(kinds == ord("l"), -np.inf, sides), np.where(kinds == ord("g"), np.inf, sides)
    )
