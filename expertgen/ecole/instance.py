"""`ecole.instance`: our families under Ecole's names and parameters."""

import copy
import enum
import os
from pathlib import Path
from typing import Any, ClassVar, Self

from expertgen.base.errors import require, require_choice
from expertgen.base.parameters import updated, values_of
from expertgen.ecole.core import IteratorExhausted, RandomGenerator, spawn_random_generator
from expertgen.ecole.scip import Model
from expertgen.problems.drawn import checked, draw, random_state
from expertgen.problems.families import FAMILIES

__all__ = [
    "CapacitatedFacilityLocationGenerator",
    "CombinatorialAuctionGenerator",
    "FileGenerator",
    "IndependentSetGenerator",
    "SetCoverGenerator",
]


class _Generator:
    """Endless instances. Positional arguments follow `_parameters`, which maps Ecole's names to ours."""

    _family: ClassVar[str]
    _title: ClassVar[str]
    _parameters: ClassVar[dict[str, str]]

    def __init__(self, *arguments: Any, rng: RandomGenerator | None = None, **keywords: Any) -> None:
        if arguments and isinstance(arguments[-1], RandomGenerator):
            rng, arguments = arguments[-1], arguments[:-1]
        require(len(arguments) <= len(self._parameters), f"{type(self).__name__} got too many arguments")
        changes: dict[str, Any] = {}
        for key, value in (dict(zip(self._parameters, arguments, strict=False)) | keywords).items():
            require_choice(f"{type(self).__name__} parameter", key, self._parameters)
            ours = self._parameters[key]
            if key.endswith("_interval"):  # Ecole's intervals leave out their upper end.
                changes |= {f"min_{ours}": int(value[0]), f"max_{ours}": int(value[1]) - 1}
            elif ours:
                changes[ours] = value.item() if hasattr(value, "item") else getattr(value, "name", value)
        self._changes, self._rng = changes, copy.copy(rng) if rng else spawn_random_generator()
        values = values_of(FAMILIES[self._family]) | changes
        for key, ours in self._parameters.items():
            interval = key.endswith("_interval")
            setattr(self, key, (values[f"min_{ours}"], values[f"max_{ours}"] + 1) if interval else values.get(ours))

    @classmethod
    def generate_instance(cls, *arguments: Any, **keywords: Any) -> Model:
        """Unlike a generator object, this advances the `rng` that it is given."""
        generator = cls(*arguments, **keywords)
        given = [value for value in (*arguments, *keywords.values()) if isinstance(value, RandomGenerator)]
        generator._rng = given[0] if given else generator._rng
        return next(generator)

    def seed(self, seed: int) -> None:
        self._rng = RandomGenerator(seed)

    def __iter__(self) -> Self:
        return self

    def __next__(self) -> Model:
        """As in Ecole, parameters that do not go together are refused only here."""
        model, name = Model.prob_basic(), type(self).__name__
        family = checked(updated(FAMILIES[self._family], self._changes, name), name)
        draw(family, self._title, random_state(self._rng(), self._rng())).read_into(model.as_pyscipopt())
        model.name = self._title.format(**values_of(family))
        return model


class SetCoverGenerator(_Generator):
    _family, _title = "setcover", "SetCover-{rows}-{cols}"
    _parameters: ClassVar = {"n_rows": "rows", "n_cols": "cols", "density": "density", "max_coef": "max_cost"}


class CombinatorialAuctionGenerator(_Generator):
    _family, _title = "cauctions", "CombinatorialAuction-{items}-{bids}"
    _parameters: ClassVar = {
        "n_items": "items",
        "n_bids": "bids",
        **{name: name for name in ("min_value", "max_value", "value_deviation", "add_item_prob")},
        "max_n_sub_bids": "max_sub_bids",
        **{name: name for name in ("additivity", "budget_factor", "resale_factor", "integers")},
        "warnings": "",
    }


class CapacitatedFacilityLocationGenerator(_Generator):
    _family, _title = "facilities", "CapacitatedFacilityLocation-{customers}-{facilities}"
    _parameters: ClassVar = {
        "n_customers": "customers",
        "n_facilities": "facilities",
        "continuous_assignment": "continuous",
        "ratio": "ratio",
        "demand_interval": "demand",
        "capacity_interval": "capacity",
        "fixed_cost_cste_interval": "fixed_cost",
        "fixed_cost_scale_interval": "cost_scale",
    }


class IndependentSetGenerator(_Generator):
    class GraphType(enum.StrEnum):
        barabasi_albert = enum.auto()
        erdos_renyi = enum.auto()

    graph_type: str
    _family, _title = "indset", "IndependentSet-{nodes}"
    _parameters: ClassVar = {
        "n_nodes": "nodes",
        "graph_type": "graph",
        "edge_probability": "edge_probability",
        "affinity": "affinity",
    }

    def __init__(self, *arguments: Any, **keywords: Any) -> None:
        super().__init__(*arguments, **keywords)
        require_choice("graph type", self.graph_type, self.GraphType)
        self.graph_type = self.GraphType(self.graph_type)


class FileGenerator:
    """A folder's files in random order: drawn with `replace`ment, each once (`remove`), or round after round."""

    class SamplingMode(enum.StrEnum):
        replace = enum.auto()  # type: ignore[assignment]
        remove = enum.auto()
        remove_and_repeat = enum.auto()

    def __init__(
        self,
        directory: str | os.PathLike[str] = "instances",
        recursive: bool = True,
        sampling_mode: str = "remove_and_repeat",
        rng: RandomGenerator | None = None,
    ) -> None:
        require(Path(directory).is_dir(), f"{directory}: no such folder")
        require_choice("sampling mode", sampling_mode, self.SamplingMode)
        self.directory, self.recursive, self.sampling_mode = directory, recursive, self.SamplingMode(sampling_mode)
        self._files = sorted(path for path in Path(directory).glob("**/*" if recursive else "*") if path.is_file())
        self._left, self._rng = list(self._files), copy.copy(rng) if rng else spawn_random_generator()

    def seed(self, seed: int) -> None:
        self._left, self._rng = list(self._files), RandomGenerator(seed)

    def __iter__(self) -> Self:
        return self

    def __next__(self) -> Model:
        if self.sampling_mode == "replace" or (self.sampling_mode == "remove_and_repeat" and not self._left):
            self._left = list(self._files)
        if not self._left:
            raise IteratorExhausted
        return Model.from_file(self._left.pop(self._rng._below(len(self._left))))
