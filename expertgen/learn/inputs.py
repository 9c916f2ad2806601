"""The features that a checkpoint reads, by name, so that a new feature leaves every older checkpoint as it was."""

from typing import Any

import numpy as np

from expertgen.base.columns import numbered
from expertgen.base.errors import require
from expertgen.experts.score import Score
from expertgen.features.columns import ROW, VARIABLE
from expertgen.learn import tableau_arrays
from expertgen.learn.config import Config

_FIRST_LAYERS = {"rows": "embed_rows.0.weight", "columns": "embed_columns.0.weight"}
_UNNAMED = numbered(
    """is_candidate is_up is_slack is_integer distance room room_behind penalty sharp_estimate smooth_estimate capacity
    leverage long_step long_step_is_feasible long_step_violation second_step two_steps row_conflict is_infeasible
    row_excess tie_claim log_claims_ahead pseudocost_gain opposite_pseudocost_gain locks opposite_locks exponent
    opposite_exponent child_distance column_entries column_mean column_max tight_rows dual_weight objective
    toward_incumbents gap has_gap depth candidates side price is_free_of_charge reach length relevance"""
)._fields
"""What a tableau checkpoint reads if it names no inputs. These keep their order among each other."""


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
        read = stored[part] if stored else [feature for feature in known[part] if feature in _UNNAMED]
        unknown = [feature for feature in read if feature not in known[part]]
        require(
            not unknown, f"{name}: it reads {', '.join(unknown[:3])}, which this expertgen lacks; upgrade expertgen"
        )
        columns, nothing = dict(zip(read, weights[key].T, strict=True)), np.zeros_like(weights[key][:, 0])
        layers[key] = np.stack([columns.get(feature, nothing) for feature in wanted[part]], axis=1)
    return layers
