"""A trained network as a policy."""

import hashlib
import time
from collections.abc import Callable
from functools import partial
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np

from expertgen.base.errors import InputError, require, require_choice, require_torch
from expertgen.base.files import read_bytes
from expertgen.base.parameters import convert
from expertgen.experts.asymmetry import TRACKED
from expertgen.experts.policy import Agent
from expertgen.experts.score import Score
from expertgen.learn import tableau_arrays
from expertgen.learn.architecture import Architecture, architecture_of
from expertgen.learn.checkpoint import Checkpoint
from expertgen.learn.compiled.predictor import predictor
from expertgen.learn.config import Example
from expertgen.tree.node import Node


class Student(Agent):
    """With `verify`, the network only shortlists that many candidates, and the teacher's score decides."""

    def __init__(self, name: str, raw: bytes, verify: int = 0, architecture: Architecture | None = None) -> None:
        super().__init__(name)
        self._raw, self._verify, self._architecture = raw, verify, architecture
        stored = Checkpoint(raw, name)
        config, teacher = stored.config(), stored.teacher()
        require(not verify or teacher, f"{name}: verify needs a student of one of the named rules")
        self._teacher, self._uses_torch = teacher or Score(), config.architecture != "tableau"
        self._judge = self._teacher.policy(name)
        if config.architecture != "custom":
            require(architecture is None, f"{name}: it holds our {config.architecture} network, and no other")
        elif architecture is None:
            hint = f"{name}:architecture=FILE.py:CLASS (it was trained as {stored.content.get('network')})"
            raise InputError(f"{name}: a checkpoint imports no code, so name its network again: {hint}")
        score = config.visible(self._teacher)
        self._encode: Callable[[Node], Example]
        self._predict: Callable[[Example], np.ndarray]
        if self._uses_torch:
            require_torch(f"the checkpoint {name}")
            network = stored.network(architecture)
            self._encode, self._predict = network.encode, network.predictor()
        else:
            self._encode = partial(tableau_arrays.encode, score, config)
            self._predict = predictor(stored.arrays(), config, name)
        self.seen = frozenset(stored.content.get("instances", "").split())
        self.needs_leaves = (self._teacher if verify else score).asymmetry in TRACKED

    @classmethod
    def from_file(cls, name: str, path: Path, parameters: dict[str, str], architecture: Any = None) -> "Student":
        for key in parameters:
            require_choice("checkpoint parameter", key, ["verify", "architecture"])
        verify = convert(parameters.get("verify", 0), int, f"{name}: verify")
        require(verify >= 1 or "verify" not in parameters, f"{name}: verify must be at least 1")
        return cls(name, read_bytes(path), verify, architecture_of(parameters.get("architecture", architecture)))

    def __reduce__(self) -> tuple[Any, ...]:
        return Student, (self.name, self._raw, self._verify, self._architecture), {"oracle": self.oracle}

    def describe(self) -> dict[str, Any]:
        code = {"architecture": self._architecture.fingerprint} if self._architecture else {}
        return {"rule": "checkpoint", "sha256": hashlib.sha256(self._raw).hexdigest(), "verify": self._verify, **code}

    def identity(self) -> Any:
        return super().identity(), version("torch") if self._uses_torch else None

    def scores(self, node: Node) -> np.ndarray:
        if len(node.candidates) == 1:
            return np.zeros(1)
        began = time.perf_counter()
        example = self._encode(node)
        self.feature_seconds += time.perf_counter() - began
        logits = self._predict(example).astype(float)
        require(not np.isnan(logits).any(), f"{self.name}: the network gives NaN")
        if not self._verify:
            return logits
        shortlist = np.sort(np.argsort(-logits, kind="stable")[: self._verify])
        self._judge.oracle = self.oracle
        return self._judge.leading_scores(node, shortlist)
