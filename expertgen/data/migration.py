"""Fills in what the first datasets and checkpoints left unsaid, so that no other code need know of them."""

from typing import Any

_FIRST_INPUTS = frozenset(
    """is_candidate is_up is_slack is_integer distance room room_behind penalty sharp_estimate smooth_estimate capacity
    leverage long_step long_step_is_feasible long_step_violation second_step two_steps row_conflict is_infeasible
    row_excess tie_claim log_claims_ahead pseudocost_gain opposite_pseudocost_gain locks opposite_locks exponent
    opposite_exponent child_distance column_entries column_mean column_max tight_rows dual_weight objective
    toward_incumbents gap has_gap depth candidates side price is_free_of_charge reach length relevance""".split()  # noqa: SIM905
)


def migrate_settings(settings: dict[str, Any]) -> None:
    """Under SCIP, a dataset's settings or a shard's provenance that name no protocol are of `gasse`."""
    if settings.get("engine", "textbook") != "textbook":
        settings.setdefault("protocol", "gasse")


def migrated_config(config: dict[str, Any]) -> dict[str, Any]:
    """A checkpoint that does not name the steps of its second stage has none."""
    return {"steps": 0} | config


def migrated_inputs(stored: dict[str, list[str]] | None, known: dict[str, list[str]]) -> dict[str, list[str]]:
    """A tableau checkpoint that does not name its inputs reads the first features, which keep their order."""
    return stored or {part: [name for name in names if name in _FIRST_INPUTS] for part, names in known.items()}
