"""Parameters written as `name:key=value,key=value`, or as a TOML table, applied to a dataclass."""

import dataclasses
import math
from collections.abc import Mapping
from typing import Any, TypeVar

from expertgen.base.errors import InputError, require, require_choice

T = TypeVar("T")

_TRUTH = {"true": True, "yes": True, "1": True, "false": False, "no": False, "0": False}
_KINDS = {bool: "true or false", int: "a whole number", float: "a number", str: "text"}


def parse_pairs(text: str, owner: str) -> dict[str, str]:
    """Split `key=value,key=value`."""
    pairs: dict[str, str] = {}
    for item in filter(None, (part.strip() for part in text.split(","))):
        key, equals, value = (part.strip() for part in item.partition("="))
        require(equals and key, f"{owner}: expected key=value, got '{item}'")
        require(key not in pairs, f"{owner}: '{key}' is given twice")
        pairs[key] = value
    return pairs


def convert(value: object, kind: type, what: str) -> Any:
    """`value`, given as text or as a TOML value, as a `kind`."""
    refusal = InputError(f"{what} must be {_KINDS[kind]}, got '{str(value)[:200]}'")
    if not isinstance(value, str | int | float):
        raise refusal
    try:
        result = _TRUTH[str(value).lower()] if kind is bool else kind(str(value))
    except (KeyError, ValueError):
        raise refusal from None
    if kind is float and math.isnan(result):
        raise refusal
    return result


def values_of(record: Any) -> dict[str, Any]:
    """A dataclass's parameters."""
    return {field.name: getattr(record, field.name) for field in dataclasses.fields(record)}


def updated(record: T, changes: Mapping[str, object], owner: str) -> T:
    """A copy of the dataclass `record` with `changes`, each of the type of the value that it replaces."""
    current = values_of(record)
    for key, value in changes.items():
        require_choice(f"{owner} parameter", key, current)
        require(type(current[key]) in _KINDS, f"{owner}: {key} can only be given in a file")
        current[key] = convert(value, type(current[key]), f"{owner}: {key}")
    try:
        return type(record)(**current)
    except InputError as error:
        raise InputError(f"{owner}: {error}") from None
