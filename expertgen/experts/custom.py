"""A user's function or `Policy`, as an agent."""

import inspect
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from expertgen.base.errors import InputError, failure_in, require
from expertgen.base.fingerprint import Fingerprint, fingerprint
from expertgen.base.reads import watching
from expertgen.base.usercode import send_by_value
from expertgen.experts.policy import Agent, Label, Policy
from expertgen.experts.visit import Visit, view_for
from expertgen.scip.needs import Needs
from expertgen.tree.node import Node

ScoreFunction = Callable[[Node], Any] | Callable[[Node, np.ndarray], Any]


class UserPolicy(Agent):
    """A `Policy`, or a function of a node. It gets a view of the node, and its answer is checked."""

    def __init__(self, name: str, given: Any) -> None:
        super().__init__(name)
        self._given = given
        leaves = self.needs.leaves or bool(getattr(given, "needs_leaves", False))
        self.needs = Needs(leaves, callers_thread=True, foreign=True)
        send_by_value(given)

    @cached_property
    def _fingerprint(self) -> Fingerprint:
        self._reset_given(0)  # What is left of an episode must not count.
        return fingerprint(self._given)

    def __getstate__(self) -> dict[str, Any]:
        # In a worker the code has lost its file, and would get another fingerprint.
        return {**vars(self), "_fingerprint": self._fingerprint}

    def describe(self) -> dict[str, Any]:
        return {"rule": "policy", "code and state": self._fingerprint.digest}

    def refresh(self) -> None:
        vars(self).pop("_fingerprint", None)

    def reset(self, seed: int = 0) -> None:
        super().reset(seed)
        with self._watching():
            self._reset_given(seed)

    def _watching(self) -> AbstractContextManager[None]:
        """Only where work is stored. Elsewhere nobody has asked for the fingerprint, which can take a while."""
        return watching(self._fingerprint) if "_fingerprint" in vars(self) else nullcontext()

    def _reset_given(self, seed: int) -> None:
        if isinstance(self._given, Policy):
            try:
                self._given.reset(seed)
            except Exception as error:
                raise failure_in(f"reset(seed) of the policy {self.name}", error) from error

    def _ask(self, visit: Visit, *more: np.ndarray) -> np.ndarray:
        function = self._given.scores if isinstance(self._given, Policy) else self._given
        try:
            with self._watching():
                answer = function(view_for(visit), *more)
            scores = np.array(answer.detach().cpu().tolist() if hasattr(answer, "detach") else answer, np.float64)
        except Exception as error:
            raise failure_in(f"the policy {self.name}", error) from error
        self.feature_seconds += visit.feature_seconds
        if scores.shape != visit.node.candidates.shape:
            wanted = f"({len(visit.node.candidates)},): one score for each of node.candidates"
            raise InputError(f"the policy {self.name} returned shape {scores.shape}, not {wanted}")
        if np.isnan(scores).any():
            raise InputError(f"the policy {self.name} returned NaN (is it 0 × an infinite gain?)")
        return scores

    def scores(self, node: Node) -> np.ndarray:
        return self._ask(Visit(node, self.oracle))

    def label(self, node: Node) -> Label:
        return self.relabel(node, self.oracle.gains(node))

    def relabel(self, node: Node, gains: np.ndarray, bound: float | None = None) -> Label:
        return Label(gains, np.zeros(gains.shape, bool), self._given_gains(Visit(node, self.oracle, gains)), (0.0, 0.0))

    def _given_gains(self, visit: Visit) -> np.ndarray:
        return self._ask(visit)


class CustomExpert(UserPolicy):
    """A function of a node and all its gains."""

    needs = Needs(leaves=True)

    def __init__(self, name: str, function: ScoreFunction) -> None:
        super().__init__(name, function)
        has_source = inspect.isfunction(function) and Path(function.__code__.co_filename).is_file()
        self._source = inspect.getsource(function) if has_source else None

    def describe(self) -> dict[str, Any]:
        return {
            "rule": "custom",
            "function": self.name,
            "source": self._source,
            "code and state": self._fingerprint.digest,
        }

    def scores(self, node: Node) -> np.ndarray:
        return self.label(node).scores

    def _given_gains(self, visit: Visit) -> np.ndarray:
        assert visit.gains is not None
        return self._ask(visit, visit.gains.copy())


def _takes_gains(name: str, function: Any) -> bool:
    """A second parameter is for the gains, unless it is a setting with a default, as in `(node, weight=0.5)`."""
    try:
        signature = inspect.signature(function)
    except ValueError:  # Compiled code may not tell.
        return True

    def takes(count: int) -> bool:
        try:
            signature.bind(*[None] * count)
        except TypeError:
            return False
        return True

    require(takes(1) or takes(2), f"the policy {name} must take (node) or (node, gains), not {signature}")
    if not (takes(1) and takes(2)):
        return takes(2)
    defaults = [parameter.default for parameter in signature.parameters.values()][1:2]
    return all(default is None or default is inspect.Parameter.empty for default in defaults)


def agent_of(name: str, given: Any) -> Agent:
    """The agent of a `Policy`, a subclass of it, or a function."""
    if inspect.isclass(given):
        require(issubclass(given, Policy), f"{name}: a policy's class must be a subclass of expertgen.Policy")
        try:
            given = given()
        except Exception as error:
            raise failure_in(f"{name}()", error) from error
    if isinstance(given, Agent):
        return given
    if isinstance(given, Policy):
        require(type(given).scores is not Policy.scores, f"the policy {name} defines no scores(self, node)")
        return UserPolicy(name, given)
    require(callable(given), f"a policy is a name, a file, a function or a Policy, not a {type(given).__name__}")
    return (CustomExpert if _takes_gains(name, given) else UserPolicy)(name, given)
