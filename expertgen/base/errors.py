"""The errors that users see."""

import difflib
import importlib.util
import os
import traceback
from collections.abc import Iterable, Iterator
from contextlib import contextmanager


class ExpertgenError(Exception):
    """A failure whose message is complete without a traceback."""


class InputError(ExpertgenError, ValueError):
    """A file, option or argument is wrong. The message names it and the cause."""


class NumericalError(ExpertgenError):
    """An LP is too ill-conditioned for the kernel and for HiGHS."""


def unknown(kind: str, name: str, known: Iterable[str]) -> InputError:
    """The error for a name that is not among `known`, with the likeliest intention."""
    names = sorted(known)
    close = difflib.get_close_matches(name.lower(), names, n=1, cutoff=0.5)
    listed = (
        f"choose from: {', '.join(names) or 'nothing'}" if len(names) <= 30 else f"none of the {len(names)} is like it"
    )
    hint = f"did you mean '{close[0]}'?" if close else listed
    return InputError(f"unknown {kind} '{name[:200]}'; {hint}")


def require(condition: object, message: str) -> None:
    """Refuse input that does not meet `condition`."""
    if not condition:
        raise InputError(message)


def require_choice(kind: str, name: str, known: Iterable[str]) -> None:
    """Refuse a name that is not among `known`."""
    names = list(known)
    if name not in names:
        raise unknown(kind, name, names)


def about(name: str, cause: object) -> str:
    """The message of `cause`, made to name the instance that it concerns."""
    return str(cause) if name in str(cause) else f"{name}: {cause}"


def missing_extra(purpose: str, package: str, extra: str) -> InputError:
    """The error for an optional dependency that is not installed."""
    return InputError(
        f"{purpose} needs {package}, from the '{extra}' extra expertgen[{extra}]: "
        f"run pip install '.[{extra}]' in a checkout, or pip install {package}"
    )


def require_torch(purpose: str) -> None:
    """Name the extra before an import of torch would fail."""
    if importlib.util.find_spec("torch") is None:
        raise missing_extra(purpose, "torch", "train")


class UserCodeError(InputError):
    """A user's policy, generator or network raised the exception that is this one's cause."""


def failure_in(what: str, error: Exception) -> UserCodeError:
    """Names the user's code that raised `error`, and the line."""
    frames = traceback.extract_tb(error.__traceback__)
    outside = [frame for frame in frames if not frame.filename.startswith(os.path.dirname(os.path.dirname(__file__)))]
    written = [frame for frame in outside if "site-packages" not in frame.filename] or outside
    where = f" ({os.path.basename(written[-1].filename)}:{written[-1].lineno})" if written else ""
    return UserCodeError(f"{what} failed: {type(error).__name__}: {error}{where}")


@contextmanager
def naming_memory_errors(name: str) -> Iterator[None]:
    try:
        yield
    except MemoryError:
        raise ExpertgenError(f"{name}: ran out of memory while reading it") from None
