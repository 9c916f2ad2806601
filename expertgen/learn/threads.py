"""Torch's threads, without the spinning that makes training on a busy machine 30 times as slow.

`OMP_WAIT_POLICY=PASSIVE` stops it, but only if it is set before torch loads. GNU OpenMP also all but stops spinning
while it has more threads than the machine has cores. So an idle team of that size does the same at any time.
"""

import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager

import torch


def _keep_idle_team(is_ready: threading.Event, is_over: threading.Event) -> None:
    try:
        torch.get_num_threads()  # The first call in a thread would undo the next line.
        torch.set_num_threads((os.cpu_count() or 1) + 1)
        torch.ones(1 << 20).sum()
    finally:
        is_ready.set()
    is_over.wait()


@contextmanager
def torch_threads(count: int | None) -> Iterator[None]:
    """Use this many threads in the block, by default as many as torch does."""
    before, is_ready, is_over = torch.get_num_threads(), threading.Event(), threading.Event()
    if (count or before) > 1 and "OMP_WAIT_POLICY" not in os.environ:
        threading.Thread(target=_keep_idle_team, args=(is_ready, is_over), daemon=True).start()
        is_ready.wait()
    torch.set_num_threads(count or before)
    try:
        yield
    finally:
        is_over.set()
        torch.set_num_threads(before)
