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

from expertgen.base.errors import InputError, require, require_choice, require_torch
from expertgen.base.parameters import convert
from expertgen.base.reads import watching
from expertgen.experts.asymmetry import TRACKED
from expertgen.experts.policy import Agent
from expertgen.experts.rules import teacher_of
from expertgen.experts.score import Score
from expertgen.features.columns import FORMULA
from expertgen.learn import tableau_arrays
from expertgen.learn.architecture import Architecture, architecture_of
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
        self.raw, self._verify, self._architecture = raw, verify, architecture
        stored = Checkpoint(raw, name)
        config, teacher = stored.config(), stored.teacher()
        require(not verify or teacher, f"{name}: verify needs a student of one of the named rules")
        self._teacher, self._uses_torch = teacher or Score(), config.architecture != "tableau"
        self._judge, self._finalists = teacher_of(stored.content["expert"], name), config.finalists
        if config.architecture != "custom":
            require(architecture is None, f"{name}: it holds our {config.architecture} network, and no other")
        elif architecture is None:
            hint = f"{name}:architecture=FILE.py:CLASS (it was trained as {stored.content.get('network')})"
            raise InputError(f"{name}: a checkpoint imports no code, so name its network again: {hint}")
        score = config.visible(self._teacher)
        reads = stored.content.get("inputs", {}).get("batch", [])
        self._narrows = not self._uses_torch or "tableau" in reads
        self._first_stage: Callable[[Example], tuple[np.ndarray, np.ndarray | None]]
        self._encode: Callable[[Node], Example]
        self._predict: Callable[[Example], tuple[np.ndarray, np.ndarray | None]]
        if self._uses_torch:
            require_torch(f"the checkpoint {name}")
            network = stored.network(architecture)
            self._encode, logits_of = network.encode, network.predictor()
            self._first_stage = self._predict = lambda example: (logits_of(example), None)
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
            (self.name, self.raw, self._verify, self._architecture),
            {"oracle": self.oracle, "scip_params": self.scip_params},
        )

    def describe(self) -> dict[str, Any]:
        code = {"architecture": self._architecture.fingerprint.digest} if self._architecture else {}
        return {"rule": "checkpoint", "sha256": hashlib.sha256(self.raw).hexdigest(), "verify": self._verify, **code}

    def identity(self) -> Any:
        return super().identity(), version("torch") if self._uses_torch else None

    def leading(self, node: Node, count: int) -> np.ndarray:
        return self.opinion(node, count)[0]

    def opinion(self, node: Node, count: int = 0) -> tuple[np.ndarray, np.ndarray | None]:
        """The second stage only reorders the finalists, so it cannot change a shortlist that holds them all."""
        began = time.perf_counter()
        seen, kept = tableau_arrays.narrowed(node) if self._narrows else (node, slice(None))
        with watching(self._architecture.fingerprint) if self._architecture else nullcontext():
            example = self._encode(seen)
            self.feature_seconds += time.perf_counter() - began
            logits, log_gains = (self._first_stage if count >= self._finalists else self._predict)(example)
        require(not np.isnan(logits).any(), f"{self.name}: the network gives NaN")
        if self.needs.factors and node.derived(start_of) is None and not self._has_warned:
            self._has_warned = True
            logging.getLogger("expertgen").warning(
                f"{self.name}: the basis of node {node.number} cannot be factorised, so its scores there are guesses"
            )
        scores, gains = np.full(len(node.candidates), float(logits.min()) - 1.0), np.zeros((len(node.candidates), 2))
        scores[kept] = logits
        if log_gains is None:
            return scores, None
        gains[kept] = np.exp(np.minimum(log_gains.T, 20.0)) * example["formula"][FORMULA.unit]
        return scores, gains

    def scores(self, node: Node) -> np.ndarray:
        return np.zeros(1) if len(node.candidates) == 1 else self.checked(self, node)

    def checked(self, ranker: Agent, node: Node) -> np.ndarray:
        if not self._verify:
            return ranker.leading(node, 0)
        self._judge.oracle = self.oracle
        return self._judge.leading_scores(node, ranker.shortlist(node, self._verify))


def student_of(name: str, raw: bytes, parameters: dict[str, str], architecture: Any) -> Student:
    """With the parameters that follow a checkpoint's name."""
    for key in parameters:
        require_choice("checkpoint parameter", key, ["verify", "fast", "architecture"])
    verify = convert(parameters.get("verify", 0), int, f"{name}: verify")
    require(verify >= 1 or "verify" not in parameters, f"{name}: verify must be at least 1")
    return Student(name, raw, verify, architecture_of(parameters.get("architecture", architecture)))
