"""Reading a problem's text into SCIP."""

import re
import tempfile
from pathlib import Path

import pyscipopt

from expertgen.scip import api


def read_problem(model: pyscipopt.Model, text: bytes, extension: str) -> str | None:
    """Make `text` the problem of `model`, and silence it. Returns SCIP's reason if it cannot."""
    with tempfile.TemporaryDirectory(prefix="expertgen-") as folder, api.captured_errors() as errors:
        path = Path(folder, f"model.{extension}")
        path.write_bytes(text)
        model.hideOutput()
        try:
            model.readProblem(str(path))
        except MemoryError:
            raise
        except Exception as error:  # PySCIPOpt raises plain Exception, and the cause is in SCIP's messages.
            return re.sub(r"^\[.*?\] ERROR: ", "", "".join(errors).partition("\n")[0]) or str(error)
    return None
