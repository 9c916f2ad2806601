"""Sources of one instance: a file, or a model in memory."""

import hashlib
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from expertgen.base.errors import InputError
from expertgen.base.files import read_bytes
from expertgen.base.limits import Limits
from expertgen.problems.instance import Instance


@dataclass(frozen=True)
class ModelFile:
    """A user's file."""

    name: str
    path: Path
    optional: bool  # found in a folder: if it is bad, the others still run
    limits: Limits
    content: bytes | None = field(default=None, repr=False)
    fixed = True

    @property
    def label(self) -> str:
        return self.name

    def portable(self) -> "ModelFile":
        """This file with its content, for a worker that cannot see the file system."""
        return self if self.content is not None else replace(self, content=read_bytes(self.path, self.limits))

    def load(self) -> Instance:
        return Instance.from_bytes(self.name, self.portable().content or b"", self.limits)

    def at(self, index: int, seed: int, stream: str) -> "ModelFile":
        return self

    def check(self, linear: bool) -> None:
        if not self.optional:
            self.load().check(linear)

    def identity(self) -> Any:
        return self.describe()

    def describe(self) -> dict[str, Any]:
        try:
            checksum = hashlib.sha256(read_bytes(self.path, self.limits)).hexdigest()
        except InputError:
            if not self.optional:
                raise
            checksum = "unreadable"  # The run reports the cause when it reaches this file.
        return {"file": self.path.name, "sha256": checksum}


@dataclass(frozen=True)
class InMemory:
    """An instance that needs no reading or drawing."""

    instance: Instance
    optional = False
    fixed = True

    @property
    def name(self) -> str:
        return self.instance.name

    label = name

    def portable(self) -> "InMemory":
        return self

    def load(self) -> Instance:
        return self.instance

    def at(self, index: int, seed: int, stream: str) -> "InMemory":
        return self

    def check(self, linear: bool) -> None:
        self.instance.check(linear)

    def describe(self) -> dict[str, Any]:
        return {"model": self.name, "sha256": self.instance.hash}

    identity = describe
