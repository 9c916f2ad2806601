"""`ecole.version`."""

import os
import platform
import re
from dataclasses import dataclass
from pathlib import Path

import pyscipopt

from expertgen.base.errors import require
from expertgen.base.version import __version__
from expertgen.scip import api as scip_api

VARIABLE = "EXPERTGEN_ECOLE_VERSION"
"""`install` hands the version on to other processes in this environment variable."""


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


def parse_version(text: str) -> VersionInfo:
    require(re.fullmatch(r"[0-9]+\.[0-9]+\.[0-9]+", text), f"a version of Ecole looks like 0.7.3, not '{text}'")
    major, minor, patch = map(int, text.split("."))
    return VersionInfo(major, minor, patch, f"expertgen {__version__}")


def get_ecole_lib_version() -> VersionInfo:
    """The version of Ecole that this package stands in for."""
    return parse_version(os.environ.get(VARIABLE) or "0.10.0")


def get_ecole_lib_path() -> Path:
    return Path(__file__).parent


def get_scip_lib_version() -> VersionInfo:
    major, minor, patch = scip_api.version()
    return VersionInfo(major, minor, patch)


def get_scip_lib_path() -> Path:
    """PySCIPOpt's extension, which has loaded SCIP."""
    return Path(pyscipopt.scip.__file__)


get_scip_buildtime_version = get_scip_lib_version
