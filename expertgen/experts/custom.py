"""A user's function of a node and its gains, as an expert."""

import importlib.util
import inspect
import sys
import sysconfig
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import cloudpickle
import numpy as np

from expertgen.base.errors import InputError, require, unknown
from expertgen.experts.policy import Label, Policy
from expertgen.tree.node import Node

ScoreFunction = Callable[[Node, np.ndarray], Any]


def find_module(name: str) -> bool:
    """Whether `name` is a Python file, a module in the current folder or an installed one."""
    if name.endswith(".py"):
        return Path(name).is_file()
    top = name.partition(".")[0]
    local = (
        Path(f"{top}.py").is_file()
        or Path(top, "__init__.py").is_file()
        or Path(*name.split(".")).with_suffix(".py").is_file()
    )
    return top.isidentifier() and (local or importlib.util.find_spec(top) is not None)


def import_function(module_name: str, name: str) -> ScoreFunction:
    """The function of `module:name`."""
    folder = Path(module_name).parent if module_name.endswith(".py") else Path()
    if str(folder.resolve()) not in sys.path:
        sys.path.append(str(folder.resolve()))
    try:
        module = importlib.import_module(Path(module_name).stem if module_name.endswith(".py") else module_name)
    except Exception as error:
        raise InputError(f"{module_name}: cannot be imported: {type(error).__name__}: {error}") from error
    if not callable(getattr(module, name, None)):
        raise unknown(f"function in {module_name}", name, [key for key, v in vars(module).items() if callable(v)])
    return getattr(module, name)


class CustomExpert(Policy):
    """Calls `function(node, gains)`, which returns one score for each candidate."""

    needs_leaves = True

    def __init__(self, name: str, function: ScoreFunction) -> None:
        super().__init__(name)
        self._function = function
        _send_by_value(function)
        self._source = inspect.getsource(function) if _has_source(function) else None

    def describe(self) -> dict[str, Any]:
        return {"rule": "custom", "function": self.name, "source": self._source}

    def scores(self, node: Node) -> np.ndarray:
        return self.label(node).scores

    def label(self, node: Node) -> Label:
        return self.label_from(node, self.oracle.gains(node))

    def label_from(self, node: Node, gains: np.ndarray) -> Label:
        """The label for these exact gains, with no LP solved."""
        # The function gets copies, so that changing its input cannot corrupt the data.
        arrays: dict[str, Any] = {
            key: value.copy() for key, value in vars(node).items() if isinstance(value, np.ndarray)
        }
        try:
            scores = np.array(self._function(replace(node, **arrays), gains.copy()), np.float64)
        except Exception as error:
            raise InputError(f"the expert {self.name} failed: {type(error).__name__}: {error}") from error
        count = len(node.candidates)
        require(scores.shape == (count,), f"the expert {self.name} returned shape {scores.shape}, not ({count},)")
        require(not np.isnan(scores).any(), f"the expert {self.name} returned NaN (is it 0 × an infinite gain?)")
        return Label(gains, np.zeros(gains.shape, bool), scores, (0.0, 0.0))


def _send_by_value(function: ScoreFunction) -> None:
    """A worker can import what is installed. Any other module's code has to travel with the function."""
    module = inspect.getmodule(function)
    if module is not None and (file := getattr(module, "__file__", None)) and module.__name__ in sys.modules:
        installed = [sysconfig.get_path(kind) for kind in ("stdlib", "purelib", "platlib")]
        if not any(Path(file).is_relative_to(folder) for folder in (*installed, str(Path(__file__).parents[1]))):
            cloudpickle.register_pickle_by_value(module)


def _has_source(function: ScoreFunction) -> bool:
    return inspect.isfunction(function) and Path(function.__code__.co_filename).is_file()
