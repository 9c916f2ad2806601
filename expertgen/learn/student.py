"""A trained network as a policy."""

import hashlib
import logging
import time
from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import replace
from functools import partial
from importlib.metadata import version
from typing import Any

import numpy as np

from expertgen.base.errors import InputError, require, require_torch
from expertgen.base.reads import watching
from expertgen.experts.asymmetry import TRACKED
from expertgen.experts.policy import Agent
from expertgen.experts.score import Score
from expertgen.learn import tableau_arrays
from expertgen.learn.architecture import Architecture
from expertgen.learn.checkpoint import Checkpoint
from expertgen.learn.compiled.predictor import predictor
from expertgen.learn.config import Example
from expertgen.scip.needs import Needs
from expertgen.strong.oracle import start_of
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
        self._judge, self._finalists = self._teacher.policy(name), config.finalists
        if config.architecture != "custom":
            require(architecture is None, f"{name}: it holds our {config.architecture} network, and no other")
        elif architecture is None:
            hint = f"{name}:architecture=FILE.py:CLASS (it was trained as {stored.content.get('network')})"
            raise InputError(f"{name}: a checkpoint imports no code, so name its network again: {hint}")
        score = config.visible(self._teacher)
        reads = stored.content.get("inputs", {}).get("batch", [])
        self._narrows = not self._uses_torch or "tableau" in reads
        self._encode: Callable[[Node], Example]
        self._predict: Callable[[Example], np.ndarray]
        if self._uses_torch:
            require_torch(f"the checkpoint {name}")
            network = stored.network(architecture)
            self._encode, self._predict = network.encode, network.predictor()
            self._first_stage = self._predict
        else:
            self._encode = partial(tableau_arrays.encode, score, config)
            weights, inputs = stored.arrays(), tableau_arrays.row_inputs(score)
            self._predict = predictor(weights, config, inputs, name)
            self._first_stage = predictor(weights, replace(config, steps=0), inputs, name)
        self.seen = frozenset(stored.content.get("instances", "").split())
        self.memory = stored.memory()
        leaves = (self._teacher if verify else score).asymmetry in TRACKED or "leaves" in reads
        leaves = leaves or bool(architecture and getattr(architecture.given, "needs_leaves", False))
        self.needs = Needs(leaves, callers_thread=self._uses_torch, factors=self._narrows, foreign="extra" in reads)
        self._has_warned = False

    def __reduce__(self) -> tuple[Any, ...]:
        return (
            type(self),
            (self.name, self._raw, self._verify, self._architecture),
            {"oracle": self.oracle, "scip_params": self.scip_params},
        )

    def describe(self) -> dict[str, Any]:
        code = {"architecture": self._architecture.fingerprint.digest} if self._architecture else {}
        return {"rule": "checkpoint", "sha256": hashlib.sha256(self._raw).hexdigest(), "verify": self._verify, **code}

    def identity(self) -> Any:
        return super().identity(), version("torch") if self._uses_torch else None

    def _leading(self, node: Node, count: int) -> np.ndarray:
        """The second stage only reorders the finalists, so it cannot change a shortlist that holds them all."""
        began = time.perf_counter()
        seen, kept = tableau_arrays.narrowed(node) if self._narrows else (node, slice(None))
        with watching(self._architecture.fingerprint) if self._architecture else nullcontext():
            example = self._encode(seen)
            self.feature_seconds += time.perf_counter() - began
            logits = (self._first_stage if count >= self._finalists else self._predict)(example).astype(float)
        require(not np.isnan(logits).any(), f"{self.name}: the network gives NaN")
        if self.needs.factors and node.derived(start_of) is None and not self._has_warned:
            self._has_warned = True
            logging.getLogger("expertgen").warning(
                f"{self.name}: the basis of node {node.number} cannot be factorised, so its scores there are guesses"
            )
        if seen is node:
            return logits
        scores = np.full(len(node.candidates), logits.min() - 1.0)
        scores[kept] = logits
        return scores

    def scores(self, node: Node) -> np.ndarray:
        if len(node.candidates) == 1:
            return np.zeros(1)
        if not self._verify:
            return self._leading(node, 0)
        self._judge.oracle = self.oracle
        return self._judge.leading_scores(node, self.shortlist(node, self._verify))
