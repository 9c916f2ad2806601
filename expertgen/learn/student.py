"""A trained network as a policy."""

import hashlib
import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from importlib.metadata import version
from typing import Any

import numpy as np

from expertgen.base.errors import InputError, require, require_torch
from expertgen.experts.asymmetry import TRACKED
from expertgen.experts.policy import Agent
from expertgen.experts.score import Score
from expertgen.learn import tableau_arrays
from expertgen.learn.architecture import Architecture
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
        judged = bool(verify) and not self.informs
        require(not judged or teacher, f"{name}: verify needs a student of one of the named rules")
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
            # The second stage only reorders the finalists, so it cannot change a shortlist that holds them all.
            stages = replace(config, steps=0) if verify >= config.finalists else config
            self._predict = predictor(stored.arrays(), stages, tableau_arrays.row_inputs(score), name)
        self.in_any_thread = not self._uses_torch
        self.seen = frozenset(stored.content.get("instances", "").split())
        self.needs_leaves = (self._teacher if judged else score).asymmetry in TRACKED

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.name, self._raw, self._verify, self._architecture), {"oracle": self.oracle}

    def describe(self) -> dict[str, Any]:
        code = {"architecture": self._architecture.fingerprint} if self._architecture else {}
        return {"rule": "checkpoint", "sha256": hashlib.sha256(self._raw).hexdigest(), "verify": self._verify, **code}

    def identity(self) -> Any:
        return super().identity(), version("torch") if self._uses_torch else None

    def _logits(self, node: Node) -> np.ndarray:
        began = time.perf_counter()
        example = self._encode(node)
        self.feature_seconds += time.perf_counter() - began
        logits = self._predict(example).astype(float)
        require(not np.isnan(logits).any(), f"{self.name}: the network gives NaN")
        return logits

    def shortlist(self, node: Node) -> np.ndarray:
        """The positions of the network's best `verify` candidates, ascending."""
        if len(node.candidates) <= self._verify:
            return np.arange(len(node.candidates))
        return np.sort(np.argsort(-self._logits(node), kind="stable")[: self._verify])

    def scores(self, node: Node) -> np.ndarray:
        if len(node.candidates) == 1:
            return np.zeros(1)
        if not self._verify:
            return self._logits(node)
        self._judge.oracle = self.oracle
        return self._judge.leading_scores(node, self.shortlist(node))
