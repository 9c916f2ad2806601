"""Limits on the size of input, each adjustable through an environment variable.

The fixed defaults lie well above MIPLIB 2017's benchmark set. A small machine's memory limits a file further.
"""

import math
import os
from dataclasses import dataclass
from functools import cache

from expertgen.base.errors import require
from expertgen.base.parameters import convert


@cache
def _memory_mb() -> float:
    from expertgen.base.machine import address_space_mb, memory_mb

    return max(0.9 * min(memory_mb(), address_space_mb()), 1.0)


@dataclass(frozen=True)
class Limits:
    """Read where a command starts, and sent to its workers with each instance."""

    file_mb: float = 4096.0
    nonzeros: float = 1e8
    memory_mb: float = math.inf  # for reading one file

    @classmethod
    def from_environment(cls) -> "Limits":
        def read(name: str, default: float) -> float:
            value = convert(os.environ.get(name, default), float, name)
            require(value > 0, f"{name} must be positive, got {value}")
            return value

        return cls(
            read("EXPERTGEN_MAX_FILE_MB", cls.file_mb),
            read("EXPERTGEN_MAX_NONZEROS", cls.nonzeros),
            read("EXPERTGEN_MAX_MEMORY_MB", _memory_mb()),
        )

    def require_memory(self, size: float, name: str, content: str) -> None:
        """Refuse a file whose `content` would take `size` bytes to read."""
        require(
            size <= self.memory_mb * 2**20,
            f"{name}: it has {content}, and reading that would take more than the {self.memory_mb:,.0f} MB of memory "
            "here; raise EXPERTGEN_MAX_MEMORY_MB to try",
        )


MOST_RUNS = 1_000_000
"""Of one command, which holds their plan and their results in memory."""


def require_few(count: int, what: str, most: int = MOST_RUNS) -> None:
    require(count <= most, f"{count:,} {what} are above the limit of {most:,}")
