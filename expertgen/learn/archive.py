"""Reads what `torch.save` wrote, without torch and without unpickling.

The file is a zip archive of one pickle and the tensors' bytes. The pickle's instructions are read as data: those
that build plain values are followed, and a call is only noted. Nothing that the file names is imported or run.
"""

import io
import pickletools
import zipfile
from typing import Any, NamedTuple

import numpy as np

_VALUES = {"BININT", "BININT1", "BININT2", "LONG1", "BINFLOAT", "BINUNICODE"}
_CONSTANTS = {"NONE": None, "NEWTRUE": True, "NEWFALSE": False, "EMPTY_TUPLE": ()}
_DTYPES = {"torch FloatStorage": "<f4", "torch DoubleStorage": "<f8", "torch LongStorage": "<i8"}


class _Call(NamedTuple):
    function: str
    arguments: tuple[Any, ...]


def _plain_values(program: bytes) -> Any:
    stack: list[Any] = []
    marks: list[int] = []
    memo: dict[Any, Any] = {}

    def take(start: int) -> list[Any]:
        taken, stack[start:] = stack[start:], []
        return taken

    for opcode, argument, _ in pickletools.genops(program):
        name = opcode.name
        if name in _VALUES or name in _CONSTANTS:
            stack.append(_CONSTANTS.get(name, argument))
        elif name in ("EMPTY_DICT", "EMPTY_LIST"):
            stack.append({} if name == "EMPTY_DICT" else [])
        elif name == "MARK":
            marks.append(len(stack))
        elif name in ("BINPUT", "LONG_BINPUT"):
            memo[argument] = stack[-1]
        elif name in ("BINGET", "LONG_BINGET"):
            stack.append(memo[argument])
        elif name.startswith("TUPLE"):
            stack.append(tuple(take(marks.pop() if name == "TUPLE" else -int(name[-1]))))
        elif name in ("APPEND", "APPENDS"):
            items = take(-1 if name == "APPEND" else marks.pop())
            stack[-1].extend(items)
        elif name in ("SETITEM", "SETITEMS"):
            items = take(-2 if name == "SETITEM" else marks.pop())
            stack[-1].update(zip(items[::2], items[1::2], strict=True))
        elif name == "GLOBAL" and str(argument).startswith(("torch ", "torch._", "torch.s", "collections OrderedDict")):
            stack.append(argument)
        elif name == "REDUCE":
            call = _Call(*take(-2))
            stack.append({} if call.function == "collections OrderedDict" else call)
        elif name == "BUILD":  # the attributes of a state dict
            stack.pop()
        elif name not in ("PROTO", "BINPERSID", "STOP"):
            raise ValueError(f"the instruction {name}")
    return stack.pop()


class Archive:
    """`content` has the saved values, with a placeholder for each tensor. Damage raises errors of many types."""

    def __init__(self, raw: bytes) -> None:
        self._zip = zipfile.ZipFile(io.BytesIO(raw))
        if (member := self._zip.testzip()) is not None:
            raise zipfile.BadZipFile(member)
        (program,) = (name for name in self._zip.namelist() if name.endswith("/data.pkl"))
        self._folder = program.removesuffix("data.pkl")
        self.content = _plain_values(self._zip.read(program))

    def array(self, placeholder: Any) -> np.ndarray:
        (_, kind, key, *_), offset, shape, strides = placeholder.arguments[:4]
        dtype, stored = np.dtype(_DTYPES[kind]), self._zip.read(f"{self._folder}data/{key}")
        return np.ndarray(shape, dtype, stored, offset * dtype.itemsize, [s * dtype.itemsize for s in strides]).copy()
