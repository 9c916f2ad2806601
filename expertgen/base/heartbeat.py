"""Doing something now and then, while the main thread is inside a solver."""

import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any


@contextmanager
def on_change(read: Callable[[], Any], tell: Callable[[], None], seconds: float = 0.2) -> Iterator[None]:
    """During the block, another thread calls `tell` whenever it finds that `read()` has changed."""
    done = threading.Event()

    def watch(last: Any) -> None:
        while not done.wait(seconds):
            if (now := read()) != last:
                last = now
                tell()

    with ThreadPoolExecutor(1) as executor:
        watching = executor.submit(watch, read())
        try:
            yield
        finally:
            done.set()
        watching.result()
