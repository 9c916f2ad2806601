"""A user's network, by its name or its class."""

import copy
from dataclasses import dataclass
from typing import Any

from expertgen.base.errors import failure_in, require, require_choice, require_torch
from expertgen.base.fingerprint import Fingerprint, fingerprint
from expertgen.base.parameters import updated
from expertgen.base.usercode import definition_of, import_named, send_by_value
from expertgen.learn.config import ARCHITECTURES, Config


@dataclass(frozen=True)
class Architecture:
    """`given` is a `torch.nn.Module`, or makes one when it is called without arguments."""

    name: str
    given: Any
    fingerprint: Fingerprint

    def build(self) -> Any:
        import torch

        try:
            module = copy.deepcopy(self.given) if isinstance(self.given, torch.nn.Module) else self.given()
        except Exception as error:
            raise failure_in(f"building the network {self.name}()", error) from error
        require(isinstance(module, torch.nn.Module), f"{self.name} gives a {type(module).__name__}, not a torch module")
        require(list(module.parameters()), f"the network {self.name} has no parameters to train")
        return module


def architecture_of(value: Any) -> Architecture | None:
    """What `--architecture` names; None for one of ours."""
    if value is None or isinstance(value, Architecture):
        return value
    if isinstance(value, str) and ":" not in value:
        require_choice("architecture (or mine.py:Net)", value, ARCHITECTURES)
        return None
    require_torch("a network of your own")
    given = import_named(value) if isinstance(value, str) else value
    require(callable(given), f"an architecture is a torch.nn.Module or its class, not a {type(given).__name__}")
    send_by_value(given)
    return Architecture(value if isinstance(value, str) else definition_of(given).__name__, given, fingerprint(given))


def configure(parameters: dict[str, Any]) -> tuple[Config, Architecture | None]:
    """The training parameters, and the user's network where `architecture` names one."""
    architecture = architecture_of(parameters.get("architecture"))
    return updated(Config(), parameters | ({"architecture": "custom"} if architecture else {}), "train"), architecture
