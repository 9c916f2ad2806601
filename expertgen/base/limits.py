"""Limits on the size of input, each adjustable through an environment variable.

The defaults lie well above MIPLIB 2017's benchmark set.
"""

import os
from dataclasses import dataclass

from expertgen.base.errors import require
from expertgen.base.parameters import convert


@dataclass(frozen=True)
class Limits:
    """Read where a command starts, and sent to its workers with each instance."""

    file_mb: float = 4096.0
    nonzeros: float = 1e8

    @classmethod
    def from_environment(cls) -> "Limits":
        def read(name: str, default: float) -> float:
            value = convert(os.environ.get(name, default), float, name)
            require(value > 0, f"{name} must be positive, got {value}")
            return value

        return cls(read("EXPERTGEN_MAX_FILE_MB", cls.file_mb), read("EXPERTGEN_MAX_NONZEROS", cls.nonzeros))


MOST_RUNS = 1_000_000
"""Of one command, which holds their plan and their results in memory."""


def require_few(count: int, what: str, most: int = MOST_RUNS) -> None:
    require(count <= most, f"{count:,} {what} are above the limit of {most:,}")
