"""The features that a checkpoint reads, by name, so that a new feature leaves every older checkpoint as it was."""

from typing import Any

import numpy as np

from expertgen.base.errors import require
from expertgen.data.migration import migrated_inputs
from expertgen.experts.score import Score
from expertgen.features.columns import ROW, VARIABLE
from expertgen.learn import tableau_arrays
from expertgen.learn.config import Config

_FIRST_LAYERS = {"rows": "embed_rows.0.weight", "columns": "embed_columns.0.weight"}


def input_names(config: Config, teacher: Score) -> dict[str, list[str]]:
    """What a network that is trained today reads."""
    if config.architecture == "tableau":
        return tableau_arrays.input_names(config.visible(teacher))
    return {"rows": list(ROW._fields), "variables": list(VARIABLE._fields)}


def aligned(
    weights: dict[str, np.ndarray], stored: Any, known: dict[str, list[str]], wanted: dict[str, list[str]], name: str
) -> dict[str, np.ndarray]:
    """The first layers of a tableau network that reads the names `stored`, of those `known` today, over `wanted`."""
    layers = {}
    for part, key in _FIRST_LAYERS.items():
        read = migrated_inputs(stored, known)[part]
        unknown = [feature for feature in read if feature not in known[part]]
        require(
            not unknown, f"{name}: it reads {', '.join(unknown[:3])}, which this expertgen lacks; upgrade expertgen"
        )
        columns, nothing = dict(zip(read, weights[key].T, strict=True)), np.zeros_like(weights[key][:, 0])
        layers[key] = np.stack([columns.get(feature, nothing) for feature in wanted[part]], axis=1)
    return layers
