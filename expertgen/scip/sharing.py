"""Ecole's models as PySCIPOpt sees them. Both then work on the same memory, each through its own SCIP library."""

import logging
import sys
from functools import cache
from types import ModuleType
from typing import Any

from expertgen.base.errors import require
from expertgen.scip import api

logger = logging.getLogger("expertgen")

REBUILD = "SCIPOPTDIR=$CONDA_PREFIX pip install --force-reinstall --no-deps --no-binary pyscipopt 'pyscipopt>=6.3,<6.4'"


@cache
def require_same_scip(ecole: ModuleType) -> None:
    """Refuse an Ecole whose SCIP may lay its data out differently, and warn of another patch level."""
    version = ecole.version.get_scip_lib_version()
    theirs, ours = (version.major, version.minor, version.patch), api.version()
    message = (
        f"Ecole has loaded SCIP {'.'.join(map(str, theirs))} and PySCIPOpt {'.'.join(map(str, ours))}, "
        f"but they share models. Build PySCIPOpt on Ecole's SCIP; under conda: {REBUILD}"
    )
    require(theirs[:2] == ours[:2], message)
    if theirs != ours:
        logger.warning(message)


def view_of(model: Any) -> Any:
    """The PySCIPOpt model of an Ecole model, real or ours. Anything else stays as it is."""
    if not hasattr(model, "as_pyscipopt"):
        return model
    if type(model).__module__.startswith("ecole."):
        require_same_scip(sys.modules["ecole"])
    return model.as_pyscipopt()
