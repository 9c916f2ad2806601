"""Names for the columns of an array."""

from collections import namedtuple
from typing import Any


def numbered(names: str) -> Any:
    """A named tuple of the positions of these words, which compiled code takes as constants. `_fields` has them."""
    columns: Any = namedtuple("columns", names)  # type: ignore[misc]
    return columns(*range(len(columns._fields)))
