"""A trained network as a policy."""

import hashlib
import time
from pathlib import Path
from typing import Any

import numpy as np

from expertgen.base.errors import require, require_choice
from expertgen.base.files import read_bytes
from expertgen.base.parameters import convert
from expertgen.experts.asymmetry import TRACKED
from expertgen.experts.policy import Policy
from expertgen.experts.rules import score_of
from expertgen.gains.contest import scores
from expertgen.learn import checkpoint
from expertgen.tree.node import Node


class Student(Policy):
    """With `verify`, the network only shortlists that many candidates, and the teacher's score decides."""

    def __init__(self, name: str, raw: bytes, verify: int = 0) -> None:
        super().__init__(name)
        self._raw, self._verify = raw, verify
        self._network, content = checkpoint.load(raw, name)
        require(
            not verify or score_of(content["expert"]),
            f"{name}: verify needs a student of one of the named rules",
        )
        self._predict = self._network.predictor()
        self.seen = frozenset(content.get("instances", "").split())
        self.needs_leaves = (self._network.teacher if verify else self._network.score).asymmetry in TRACKED

    @classmethod
    def from_file(cls, name: str, path: Path, parameters: dict[str, str]) -> "Student":
        for key in parameters:
            require_choice("checkpoint parameter", key, ["verify"])
        verify = convert(parameters.get("verify", 0), int, f"{name}: verify")
        require(verify >= 1 or not parameters, f"{name}: verify must be at least 1")
        return cls(name, read_bytes(path), verify)

    def __reduce__(self) -> tuple[Any, ...]:
        return Student, (self.name, self._raw, self._verify), {"oracle": self.oracle}

    def describe(self) -> dict[str, Any]:
        return {"rule": "checkpoint", "sha256": hashlib.sha256(self._raw).hexdigest(), "verify": self._verify}

    def scores(self, node: Node) -> np.ndarray:
        if len(node.candidates) == 1:
            return np.zeros(1)
        began = time.perf_counter()
        example = self._network.encode(node)
        self.feature_seconds += time.perf_counter() - began
        logits = self._predict(example).astype(float)
        if not self._verify:
            return logits
        shortlist = np.sort(np.argsort(-logits, kind="stable")[: self._verify])
        contest = self._network.teacher.contest(node)
        verified = scores(contest, self.oracle.contenders(node, contest, among=shortlist))
        return verified
