"""One model as checked text, which SCIP reads for every engine."""

import hashlib
import re
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import pyscipopt

from expertgen.base.errors import InputError, require
from expertgen.base.files import decode
from expertgen.base.limits import Limits
from expertgen.problems.arrays import constraint_kinds, problem_of
from expertgen.problems.problem import Problem, mps_text
from expertgen.scip import api as scip_api

_EXTENSION = re.compile(r"\.(mps|lp)(\.(gz|bz2|xz))?$", re.IGNORECASE)
_LP_SENSE = re.compile(r"(?i)\s*(min|max)(imize|imise|imum)?(?![\w.])")
_MPS_SECTION = re.compile(r"^(COLUMNS|RHS|RANGES|BOUNDS)[ \t]*\n((?:[ \t*].*\n|\n)*+)", re.MULTILINE)
_NUMBER = r"(?i:[-+]?(?:(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?|inf(?:inity)?))"
_NO_FINAL_NUMBER = rf"(?!.*[ \t]{_NUMBER}[ \t]*(?:\$.*)?$)"
_BAD_BOUND = re.compile(rf"^[ \t]+(?:UP|LO|FX|LI|UI)(?=[ \t]){_NO_FINAL_NUMBER}.*", re.MULTILINE)
_BAD_ENTRY = re.compile(
    rf"^(?=[ \t]+[^\s*$])(?!.*'MARKER')(?:{_NO_FINAL_NUMBER}"
    r"|(?=(?:[ \t]+\S+){2}[ \t]+(?:[-+]?[\d.]+[,dD][-+]?\d+|−\S+)(?:[ \t]+\S+){2}[ \t]*$)).*",
    re.MULTILINE,
)
_CONSTRUCTS = {
    "SOS1": "an SOS constraint (SOS1)",
    "SOS2": "an SOS constraint (SOS2)",
    "indicator": "an indicator constraint",
    "nonlinear": "a quadratic term",
    "bounddisjunction": "a semi-continuous variable",
}


def is_model_name(name: str) -> bool:
    """Whether a file's name ends like that of an MPS or LP file."""
    return _EXTENSION.search(name) is not None


def stem(name: str) -> str:
    """A model file's name without folders and extensions, as `.solu` files give it."""
    return _EXTENSION.sub("", Path(name).name)


def _checked_mps(text: str, name: str) -> str:
    has_rows = re.search(r"(?mi)^ROWS\b", text)
    require(has_rows or re.search(r"(?m)^NAME\b", text), f"{name}: not an MPS file: it has no ROWS section")
    require(re.search(r"(?m)^ENDATA\b", text), f"{name}: truncated: the MPS file does not end with ENDATA")
    # SCIP reads a number as far as it makes sense, so that "2,4" is 2 and a misspelt one 0.
    for section in _MPS_SECTION.finditer(text):
        pattern = _BAD_BOUND if section[1] == "BOUNDS" else _BAD_ENTRY
        if bad := pattern.search(text, *section.span(2)):
            line = text.count("\n", 0, bad.start()) + 1
            raise InputError(f"{name}, line {line}: a number is missing or malformed: {' '.join(bad[0].split())[:80]}")
    return text


def _checked_lp(text: str, name: str) -> str:
    """SCIP skips whatever precedes the first keyword and stops anywhere, so both ends are checked here."""
    text = re.sub(r"\\.*", "", text)
    sense = _LP_SENSE.match(text)
    if sense is None:
        raise InputError(f"{name}: not an LP file: it does not start with Minimize or Maximize")
    require(
        re.search(r"(?i)(?<!\S)end\s*\Z", text[-4096:] if text[-4096:].strip() else text),
        f"{name}: truncated: the LP file does not finish with End",
    )
    return text[: sense.start(1)] + sense[1] + "imize" + text[sense.end() :]


@dataclass(frozen=True)
class Instance:
    """A named model."""

    name: str
    text: bytes  # UTF-8
    format: str  # "mps", "lp" or "cip"

    @classmethod
    def from_bytes(cls, name: str, raw: bytes, limits: Limits) -> "Instance":
        """Decode and check the content of the file `name`."""
        extension = _EXTENSION.search(name)
        if extension is None:
            raise InputError(f"{name}: expected a .mps or .lp file, which may be compressed (.gz, .bz2, .xz)")
        kind = extension[1].lower()
        text = (_checked_mps if kind == "mps" else _checked_lp)(decode(raw, name, limits), name)
        return cls(name, text.encode() + b"\n" * (not text.endswith("\n")), kind)

    @classmethod
    def from_problem(cls, name: str, problem: Problem) -> "Instance":
        return cls(name, mps_text(problem, "expertgen").encode(), "mps")

    @cached_property
    def hash(self) -> str:
        """SHA-256 of the text."""
        return hashlib.sha256(self.text).hexdigest()

    def read_into(self, model: pyscipopt.Model) -> None:
        """Make this the problem of `model`, and silence it."""
        with tempfile.TemporaryDirectory(prefix="expertgen-") as folder, scip_api.captured_errors() as errors:
            path, log = Path(folder, f"model.{self.format}"), Path(folder, "log")
            path.write_bytes(self.text)
            model.hideOutput()
            model.setLogfile(str(log))
            model.setParam("display/verblevel", 5)
            try:
                model.readProblem(str(path))
                failed = False
            except Exception:  # PySCIPOpt raises plain Exception, and the cause is in SCIP's messages.
                failed = True
            model.setLogfile(None)
            model.resetParam("display/verblevel")
            messages = (log.read_text(errors="replace") + "".join(errors)).splitlines()
        # A second right-hand side or objective is legal MPS; an entry for an undeclared row is a typo.
        dropped = [line for line in messages if re.match(r'Warning line \d+: \w+ ".*" for row ".*" ignored', line)]
        if failed or (dropped and self._has_one_objective()):
            causes = [line for line in messages if "error" in line.lower()] if failed else dropped
            cause = re.sub(r"^\[.*?\] ERROR: ", "", causes[0]) if causes else "SCIP cannot read it"
            cause = re.sub(r"^Warning (.*) ignored", r"\1, which ROWS does not declare", cause)
            raise InputError(f"{self.name}: not a valid {self.format.upper()} file: {cause}")

    def _has_one_objective(self) -> bool:
        return len(re.findall(rb"(?m)^\s+N\s", self.text.partition(b"\nCOLUMNS")[0])) <= 1

    def model(self) -> pyscipopt.Model:
        """A new, silent SCIP model of this instance, which leaves Ctrl-C to Python."""
        model = pyscipopt.Model()
        self.read_into(model)
        model.setParam("misc/catchctrlc", False)
        return model

    @contextmanager
    def opened(self) -> Iterator[pyscipopt.Model]:
        """`model`, freed at the end of the block."""
        model = self.model()
        try:
            yield model
        finally:
            model.free()

    @cached_property
    def problem(self) -> Problem:
        """The model as arrays, with the variables in the file's order. Refuses all but linear models."""
        with self.opened() as model:
            for kind in sorted(constraint_kinds(model) - {"linear"}):
                raise InputError(
                    f"{self.name}: the model has {_CONSTRUCTS.get(kind, f'a constraint of type {kind}')}, "
                    "which only the scip engine can solve; this needs a linear model"
                )
            return problem_of(model)

    def check(self, linear: bool) -> None:
        """Refuse an instance that SCIP cannot read, or that is not linear where it has to be."""
        if linear:
            _ = self.problem
        else:
            self.model().free()

    def is_feasible(self) -> bool:
        """Whether the model has any solution."""
        with self.opened() as model:
            model.setObjective(0)
            model.setParam("limits/solutions", 1)
            model.optimizeNogil()
            return model.getNSols() > 0
