"""Networks, losses, training and the learned policy. The only package that imports torch."""

import importlib.util

from expertgen.errors import missing_extra


def require_torch(purpose: str) -> None:
    """Name the extra before an import of torch would fail."""
    if importlib.util.find_spec("torch") is None:
        raise missing_extra(purpose, "torch", "train")
