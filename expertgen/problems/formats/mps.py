"""The MPS format, free and fixed, with CPLEX's extensions."""

import math
import re
from collections.abc import Callable

from expertgen.base.errors import InputError, require
from expertgen.problems.formats.content import Content, Row, hint

_SENSES = {"MAX": True, "MAXIMIZE": True, "MAXIMISE": True, "MIN": False, "MINIMIZE": False, "MINIMISE": False}
_WITH_VALUE, _WITHOUT_VALUE = ("UP", "LO", "FX", "LI", "UI", "SC", "SI"), ("FR", "MI", "PL", "BV")
_WITH_ARGUMENT = ("NAME", "OBJSENSE", "OBJSENS", "OBJSEN", "OBJNAME", "QCMATRIX", "QSECTION")
_ROW_SECTIONS = ("ROWS", "USERCUTS", "LAZYCONS")
_REPEATED = ("QCMATRIX", "QSECTION", "USERCUTS", "LAZYCONS")
"""No line of data in these sections is two words that start with its heading."""
HEADINGS = frozenset(
    (
        *_WITH_ARGUMENT,
        *_ROW_SECTIONS,
        "COLUMNS",
        "RHS",
        "RANGES",
        "BOUNDS",
        "SOS",
        "QUADOBJ",
        "QMATRIX",
        "INDICATORS",
        "ENDATA",
    )
)
_UNSUPPORTED = {
    "GENCONS": "general constraints",
    "PWLOBJ": "piecewise linear functions",
    "PWLNAM": "piecewise linear functions",
    "SCENARIOS": "scenarios",
    "CSECTION": "cones",
}
_GLPK_HEADER = re.compile(r"(?m)^\* Non-zeros: +\d+\n\* Format: +(?:Free|Fixed) MPS")
_FIXED = re.compile(r" (..) (.{8})  (.{8})  (.{12})   (.{8})  (.{12})\s*(\$.*|.{0,8})")
_PULP_SENSE = re.compile(r"\*\s*SENSE\s*:\s*(\S*)", re.IGNORECASE)


def _fixed_fields(line: str) -> list[str]:
    """Names may have spaces, which become underscores as in SCIP."""
    fields = None if "'MARKER'" in line or line[0] != " " else _FIXED.fullmatch(line.ljust(61))
    if fields is None:
        return line.split()
    return [field.strip().replace(" ", "_") for field in fields.groups()[:6] if field.strip()]


class _Reader:
    def __init__(self, name: str) -> None:
        self.content, self.line = Content(name), 0
        self._rows: dict[str, Row] = {}
        self._kinds: dict[str, str] = {}
        self._objective = ""  # its name
        self._sense_line = 0
        self._in_integers, self._column_name = False, ""
        self._unbounded_integers: set[int] = set()  # These are binary unless a bound is given.
        self._sets: dict[str, str] = {}  # the name of each section's first vector
        self._values: dict[str, dict[str, float]] = {"RHS": {}, "RANGES": {}}
        self._section, self._argument = "", ""
        self._handlers: dict[str, Callable[[list[str]], None]] = {
            "NAME": self._unexpected,
            **dict.fromkeys(("OBJSENSE", "OBJSENS", "OBJSEN"), self._sense),
            "OBJNAME": self._name_objective,
            **dict.fromkeys(_ROW_SECTIONS, self._row),
            "COLUMNS": self._column,
            **dict.fromkeys(("RHS", "RANGES"), self._side),
            "BOUNDS": self._bound,
            "SOS": self._ordered_set,
            **dict.fromkeys(("QUADOBJ", "QMATRIX", "QCMATRIX", "QSECTION"), self._product),
            "INDICATORS": self._indicator,
            "ENDATA": self._after_the_end,
        }

    def _refusal(self, cause: str) -> InputError:
        return self.content.refusal(self.line, cause)

    def _unexpected(self, words: list[str]) -> None:
        where = f"in the section {self._section}" if self._section else "before the first section"
        raise self._refusal(f"cannot read '{' '.join(words)}' {where}{hint(words[0], self._handlers)}")

    def _after_the_end(self, words: list[str]) -> None:
        self.content.note(self.line, f"'{words[0]}' and all else after ENDATA is not read")
        self._handlers["ENDATA"] = lambda words: None

    def _sense(self, words: list[str]) -> None:
        if len(words) != 1 or words[0].upper() not in _SENSES:
            raise self._refusal(f"the sense must be MAX or MIN, not '{' '.join(words)}'")
        if self._sense_line and self.content.maximise != _SENSES[words[0].upper()]:
            self.content.note(self.line, f"'{words[0]}' replaces the sense of line {self._sense_line}")
        self.content.maximise, self._sense_line = _SENSES[words[0].upper()], self.line

    def _name_objective(self, words: list[str]) -> None:
        if len(words) != 1 or self._rows:
            self._unexpected(words)
        self._objective = words[0]

    def _row(self, words: list[str]) -> None:
        kind, name = words[0].upper(), words[-1]
        if kind == "N" and len(words) == 6:  # with a priority, a weight and two tolerances
            raise self.content.unsupported(self.line, " ".join(words), "several objectives")
        if len(words) != 2 or kind not in ("N", "L", "G", "E"):
            self._unexpected(words)
        if name in self._rows:
            raise self._refusal(f"the row '{name}' is declared twice")
        self._rows[name], self._kinds[name] = (
            Row(self.line, f"the row '{name}'", lazy=self._section == "LAZYCONS"),
            kind,
        )
        if kind != "N":
            self.content.rows.append(self._rows[name])
        elif self._objective in ("", name):
            self._objective, self.content.objective = name, self._rows[name]
        else:
            self.content.note(self.line, f"the free row '{name}' is not used; the objective is '{self._objective}'")

    def _declared(self, name: str) -> Row:
        if name not in self._rows:
            raise self._refusal(f"ROWS does not declare '{name}'")
        return self._rows[name]

    def _known(self, name: str) -> int:
        if name not in self.content.columns:
            raise self._refusal(f"COLUMNS does not declare '{name}'")
        return self.content.columns[name]

    def _marker(self, words: list[str]) -> None:
        kind = words[-1].strip("'\"").upper()
        if kind not in ("INTORG", "INTEND"):
            raise self._refusal(f"a marker must be 'INTORG' or 'INTEND', not {words[-1]}")
        if self._in_integers == (kind == "INTORG"):
            self.content.note(self.line, f"the marker {words[-1]} changes nothing; is another one missing?")
        self._in_integers = kind == "INTORG"

    def _new_column(self, name: str) -> None:
        content = self.content
        if name in content.columns:
            content.note(self.line, f"the column '{name}' starts a second time; its entries are joined")
        elif name in self._handlers:
            content.note(self.line, f"'{name}' is read as a column; is that section's heading missing?")
        self._column_name, self._column_index = name, content.column(name)
        if self._in_integers:
            content.integer.add(self._column_index)
            self._unbounded_integers.add(self._column_index)

    def _column(self, words: list[str]) -> None:
        if len(words) % 2 == 0 or len(words) == 1:
            self._unexpected(words)
        if len(words) == 3 and words[1] not in self._rows and words[1].strip("'\"").upper() == "MARKER":
            return self._marker(words)
        if words[0] != self._column_name:
            self._new_column(words[0])
        for i in range(1, len(words), 2):
            entries, value = self._declared(words[i]).entries, self.content.number(self.line, words[i + 1])
            if self._column_index in entries:
                self.content.note(self.line, f"'{words[0]}' has a second entry in '{words[i]}'; the two are added")
            entries[self._column_index] = entries.get(self._column_index, 0.0) + value

    def _in_first_vector(self, name: str) -> bool:
        first = self._sets.setdefault(self._section, name)
        if name != first:
            self.content.note(self.line, f"'{name}' is a second {self._section} vector and is not used, only '{first}'")
        return name == first

    def _side(self, words: list[str]) -> None:
        if len(words) == 1:
            self._unexpected(words)
        named, values = len(words) % 2, self._values[self._section]
        if not self._in_first_vector(words[0] if named else ""):
            return
        for name, word in zip(words[named::2], words[named + 1 :: 2], strict=True):
            self._declared(name)
            value = self.content.number(self.line, word)
            if values.get(name, value) != value:
                self.content.note(
                    self.line, f"this is a second {self._section} value of '{name}', and replaces the first"
                )
            if self._section == "RANGES" and self._kinds[name] == "N":
                self.content.note(self.line, f"the range of the free row '{name}' is not used")
            values[name] = value

    def _bound(self, words: list[str]) -> None:
        content, kind, fields = self.content, words[0].upper(), words[1:]
        if kind in _WITH_VALUE and len(fields) in (2, 3):
            value = content.number(self.line, fields.pop())
        elif kind in _WITHOUT_VALUE and len(fields) in (1, 2, 3):
            value = content.number(self.line, fields.pop()) if len(fields) == 3 else 0.0  # Some writers add one.
        else:
            return self._unexpected(words)
        if not self._in_first_vector(fields[0] if len(fields) == 2 else ""):
            return
        name = fields[-1]
        column = content.mentioned(self.line, name)
        self._unbounded_integers.discard(column)
        if kind == "BV":
            content.make_binary(self.line, name)
        if kind in ("LO", "LI", "FX", "FR", "MI"):
            content.bound(self.line, name, False, value if kind in _WITH_VALUE else -math.inf)
        if kind in ("UP", "UI", "FX", "SC", "SI", "FR", "PL"):
            content.bound(self.line, name, True, value if kind in _WITH_VALUE else math.inf)
        if kind in ("LI", "UI", "SI"):
            content.integer.add(column)
        if kind in ("SC", "SI"):
            content.semicontinuous.add(column)

    def _ordered_set(self, words: list[str]) -> None:
        sets = self.content.ordered_sets
        if words[0].upper() in ("S1", "S2") and not (len(words) == 2 and words[0] in self.content.columns):
            return sets.append((int(words[0][1]), {}))
        words = words[-1].rsplit(":", 1) if ":" in words[-1] and words[-1] not in self.content.columns else words
        if not sets or len(words) > 3:
            self._unexpected(words)
        members = sets[-1][1]
        weight = self.content.number(self.line, words[-1]) if len(words) > 1 else len(members) + 1.0
        members[self._known(words[-2] if len(words) > 1 else words[0])] = weight

    def _product(self, words: list[str]) -> None:
        if len(words) % 2 == 0 or len(words) == 1:
            self._unexpected(words)
        row = self._declared(self._argument) if self._argument else self.content.objective
        for name, word in zip(words[1::2], words[2::2], strict=True):
            first, second = self._known(words[0]), self._known(name)
            # The objective is x'Qx / 2, and QUADOBJ and QSECTION list one triangle of Q.
            one_triangle = self._section in ("QUADOBJ", "QSECTION") and first != second
            share = 1.0 if one_triangle or self._section == "QCMATRIX" else 0.5
            row.products.append((first, second, share * self.content.number(self.line, word)))

    def _indicator(self, words: list[str]) -> None:
        if len(words) != 4 or words[0].upper() != "IF" or words[3] not in ("0", "1"):
            self._unexpected(words)
        self._declared(words[1]).indicator = self._known(words[2]), int(words[3])

    def _is_name(self, words: list[str], i: int) -> bool:
        """Whether word `i` is a name that the file has declared, or declares here."""
        if words[i] in self._rows or words[i] in self.content.columns:
            return True
        if i == 0:
            return len(words) > 2 and words[1] in self._rows
        return i == 1 and self._section in (*_ROW_SECTIONS, "BOUNDS", "SOS") and len(words[0]) <= 2

    def _without_comment(self, words: list[str]) -> list[str]:
        """One begins with `$`, or after two fields with `*`, unless that word is a name."""
        marked = (i for i, word in enumerate(words) if word[0] == "$" or (word[0] == "*" and i >= 2))
        starts = (i for i in marked if words[i] == "$" or not self._is_name(words, i))
        kept = words[: next(starts, None)]
        if any(word[0] == "$" for word in (*words[:3], *kept)):  # SCIP ends the line there, and may miss a field.
            self.content.safe_for_scip = False
        return kept

    def _is_heading(self, line: str, words: list[str]) -> bool:
        word = words[0].upper()
        is_data = line[0].isspace() or (len(words) > 1 and words[1] in self._rows)
        if word in _UNSUPPORTED and not is_data and self._section != "ENDATA":
            raise self.content.unsupported(self.line, words[0], _UNSUPPORTED[word])
        if word not in self._handlers or self._section == "ENDATA":
            return False
        if len(words) == 1:
            return True
        if word.startswith("OBJSEN") and len(words) == 2:
            return True
        # In free format a line of data may start in the first column, with a name such as RHS.
        is_new = word != self._section or (word in _REPEATED and len(words) == 2)
        return not line[0].isspace() and (word in _WITH_ARGUMENT or len(words) == 2) and is_new

    def _heading(self, words: list[str]) -> None:
        if self._section.startswith("OBJSEN") and not self._sense_line:
            raise self._refusal(f"OBJSENSE is followed by '{words[0]}', not by MAX or MIN")
        self._section, self._argument = words[0].upper(), ""
        if self._section in ("QCMATRIX", "QSECTION") and len(words) == 2:
            self._argument = words[1]
        elif self._section.startswith("OBJ") and len(words) > 1:
            self._handlers[self._section](words[1:])
        elif self._section not in ("NAME", "LAZYCONS") and len(words) > 1:
            self.content.note(self.line, f"'{words[1]}' after {self._section} is not used")

    def read(self, text: str, fields_of: Callable[[str], list[str]]) -> Content:
        in_comment = None
        for self.line, line in enumerate(text.split("\n"), 1):
            if line.startswith("*"):
                if sense := _PULP_SENSE.match(line):
                    in_comment = self.line, sense[1]
            elif line and (
                words := self._without_comment(fields_of(line)) if "$" in line or "*" in line else fields_of(line)
            ):
                if self._is_heading(line, words):
                    self._heading(words)
                else:
                    self._handlers.get(self._section, self._unexpected)(words)
        if in_comment and not self._sense_line:  # PuLP marks a maximisation in no other way.
            self.line = in_comment[0]
            self._sense([in_comment[1]])
        by_glpk = _GLPK_HEADER.search(text, 0, 2000)
        if by_glpk and not self._sense_line:
            advice = "so the objective is minimised; to maximise, add the line OBJSENSE MAX, or let it write an LP file"
            self.content.note(text.count("\n", 0, by_glpk.end()) + 1, f"GLPK writes no sense into MPS files, {advice}")
        return self._finish(constant_sign=1.0 if by_glpk else -1.0)

    def _finish(self, constant_sign: float) -> Content:
        """The objective's right-hand side is its constant for GLPK, and minus that for all others."""
        content, (sides, ranges) = self.content, self._values.values()
        if self._objective and self._kinds.get(self._objective) != "N":
            raise InputError(f"{content.name}: OBJNAME names '{self._objective}', which is no N row")
        for name, row in self._rows.items():
            kind, side, width = self._kinds[name], sides.get(name, 0.0), ranges.get(name)
            row.lhs, row.rhs = side if kind in "GE" else -math.inf, side if kind in "LE" else math.inf
            if width is not None and (kind == "L" or (kind == "E" and width < 0)):
                row.lhs = side - abs(width)
            elif width is not None and kind != "N":
                row.rhs = side + abs(width)
        content.constant = 0.0 + constant_sign * sides.get(self._objective, 0.0)
        for column in self._unbounded_integers:
            content.upper[column] = 1.0
        content.finish()
        return content


def read_mps(text: str, name: str) -> Content:
    """As free format or, where that fails, by the columns of the fixed one."""
    started = re.search(r"(?mi)^[ \t]*(?:ROWS|NAME|COLUMNS)\b", text)
    require(started, f"{name}: not an MPS file: it has no ROWS section")
    if not re.search(r"(?mi)^[ \t]*ENDATA\b", text):
        number, last = text.rstrip().count("\n") + 1, text.rstrip().rpartition("\n")[2].split()[0][:40]
        raise InputError(f"{name}, line {number}: truncated: the MPS file ends with '{last}', not with ENDATA")
    free, fixed = _Reader(name), _Reader(name)
    try:
        return free.read(text, str.split)
    except InputError as first:
        try:
            content = fixed.read(text, _fixed_fields)
        except InputError as second:
            raise (second if fixed.line > free.line else first) from None
        if not re.search(r"(?m)^ [NLGE ]{2} \S+ +\S", text.partition("\nCOLUMNS")[0]):
            content.note(free.line, "this line fits only the fixed format, as one with a space in a name")
        return content
