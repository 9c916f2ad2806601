"""One writer for a folder, also on file systems without `flock`."""

import errno
import logging
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import filelock

from expertgen.base.errors import InputError
from expertgen.base.files import write_failure

LOCK = ".lock"
LEASE_SECONDS = 60.0
"""Without `flock` a writer renews a lease, and one that stays unrenewed for this long is a dead writer's."""

_UNSUPPORTED = (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP)


def _acquire(folder: Path) -> filelock.BaseFileLock:
    lock: filelock.BaseFileLock = filelock.FileLock(folder / LOCK, fallback_to_soft=False)
    try:
        lock.acquire(timeout=0)
    except OSError as error:
        if error.errno not in _UNSUPPORTED:
            raise
        lock = filelock.SoftFileLease(
            folder / f"{LOCK}.lease", lease_duration=LEASE_SECONDS, heartbeat_interval=LEASE_SECONDS / 10
        )
        try:
            lock.acquire(timeout=0)
        except filelock.Timeout:
            logging.getLogger("expertgen").warning(
                f"{folder}: waiting {LEASE_SECONDS:g} s to see if its writer is alive"
            )
            lock.acquire(timeout=1.2 * LEASE_SECONDS)
    return lock


@contextmanager
def exclusive(folder: Path) -> Iterator[None]:
    """Be the only writer of `folder`. A writer's death releases it."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        lock = _acquire(folder)
    except filelock.Timeout:
        raise InputError(f"{folder}: another expertgen process is writing to this folder (it is locked)") from None
    except OSError as error:
        raise write_failure(folder, error) from None
    try:
        yield
    finally:
        lock.release()


@contextmanager
def in_turn(path: Path, seconds: float) -> Iterator[None]:
    """Wait for other processes' turns, at work that is merely wasteful to do twice. So no lock is no obstacle."""
    lock = filelock.FileLock(path, fallback_to_soft=False)
    try:
        lock.acquire(timeout=seconds)
    except OSError as error:  # A timeout is one too.
        logging.getLogger("expertgen").debug(f"{path}: going on without the lock: {error}")
    try:
        yield
    finally:
        lock.release()
