"""One model as checked text, which SCIP reads for every engine."""

import hashlib
import logging
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property, lru_cache
from pathlib import Path

import pyscipopt

from expertgen.base.errors import InputError, naming_memory_errors, require
from expertgen.base.files import decode, readable
from expertgen.base.limits import Limits
from expertgen.problems.arrays import constraint_kinds, problem_of
from expertgen.problems.formats.load import checked_text
from expertgen.problems.problem import Problem, mps_text
from expertgen.scip.files import read_problem

logger = logging.getLogger("expertgen")

_checked_text = lru_cache(maxsize=1)(checked_text)  # A worker often has one file for many tasks.

_EXTENSION = re.compile(r"\.(mps|lp)(\.(gz|bz2|xz))?$", re.IGNORECASE)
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
        with naming_memory_errors(name):
            text, kind, notes = _checked_text(decode(raw, name, limits), extension[1].lower(), name, limits)
        for note in notes:
            logger.warning(note)
        return cls(name, text, kind)

    @classmethod
    def from_problem(cls, name: str, problem: Problem) -> "Instance":
        return cls(name, mps_text(problem, "expertgen").encode(), "mps")

    @cached_property
    def hash(self) -> str:
        """SHA-256 of the text."""
        return hashlib.sha256(self.text).hexdigest()

    def read_into(self, model: pyscipopt.Model) -> None:
        """Make this the problem of `model`, and silence it."""
        with naming_memory_errors(self.name):
            cause = read_problem(model, self.text, self.format)
        require(cause is None, f"{self.name}: SCIP cannot read it: {cause}")
        if self.format == "lp" or ((extension := _EXTENSION.search(self.name)) and extension[1].lower() == "lp"):
            model.setProbName(readable(self.name))  # SCIP names it after its file, which was a temporary copy.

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
        with naming_memory_errors(self.name), self.opened() as model:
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
