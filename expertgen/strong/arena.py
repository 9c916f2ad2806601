"""The dense kernel's memory: one block for each thread, which every node uses again.

NumPy asks for huge pages for a block this large, and they make the kernel about a tenth faster.
"""

import threading

import numpy as np

_LINE = 64  # bytes of a cache line
_LEAST = 16 << 20


class Arena(threading.local):
    def __init__(self) -> None:
        self._block, self._used = np.empty(0, np.uint8), 0

    def clear(self) -> None:
        """Give up all matrices so far."""
        self._used = -self._block.ctypes.data % _LINE

    def matrix(self, rows: int, columns: int, dtype: type) -> np.ndarray:
        """An uninitialised matrix that starts on a cache line."""
        size = rows * columns * np.dtype(dtype).itemsize
        if self._used + size > len(self._block):
            self._block = np.empty(max(2 * (len(self._block) + size), _LEAST), np.uint8)
            self.clear()
        result: np.ndarray = np.ndarray((rows, columns), dtype, self._block.data, self._used)
        self._used += -(-size // _LINE) * _LINE
        return result


ARENA = Arena()
