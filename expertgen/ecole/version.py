"""`ecole.version`."""

import platform
from dataclasses import dataclass
from pathlib import Path

import pyscipopt

from expertgen.base.version import __version__
from expertgen.scip import api as scip_api


@dataclass
class VersionInfo:
    major: int
    minor: int
    patch: int
    revision: str = "unknown"
    build_type: str = "unknown"
    build_os: str = platform.system()
    build_time: str = "unknown"
    build_compiler: str = "unknown"


def get_ecole_lib_version() -> VersionInfo:
    """The version of Ecole whose behaviour this package has."""
    return VersionInfo(0, 10, 0, f"expertgen {__version__}")


def get_ecole_lib_path() -> Path:
    return Path(__file__).parent


def get_scip_lib_version() -> VersionInfo:
    major, minor, patch = (scip_api.integer(f"SCIP{part}Version") for part in ("major", "minor", "tech"))
    return VersionInfo(major, minor, patch)


def get_scip_lib_path() -> Path:
    """PySCIPOpt's extension, which has loaded SCIP."""
    return Path(pyscipopt.scip.__file__)


get_scip_buildtime_version = get_scip_lib_version
