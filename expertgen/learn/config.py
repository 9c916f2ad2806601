"""The parameters of a training run."""

import math
from dataclasses import dataclass

from expertgen.base.errors import require, require_choice
from expertgen.base.parameters import values_of


@dataclass(frozen=True)
class Config:
    """docs/learning.md explains each. The reference architecture uses only those from `epochs` on."""

    architecture: str = "tableau"  # or "reference"
    width: int = 32
    rounds: int = 2  # of message passing
    context: bool = True  # see the candidate and tree features
    exponents: bool = True  # see a0 and a1, which cost two LPs a node under SCIP
    soft_weight: float = 0.5  # the share of the ranking loss that has soft targets
    temperature: float = 0.05  # of those targets, on the logarithm of the score
    gain_weight: float = 2.0  # of the loss on the predicted gains; 0 also takes the expert's formula out
    epochs: int = 20
    minutes: float = math.inf
    patience: int = 6  # epochs without a better validation loss
    batch_size: int = 32
    learning_rate: float = 0.0  # 0 is the architecture's own
    validation_trees: int = 6  # instances on which the best epochs are compared
    cache_mb: int = 2000  # for encoded samples; the others are read again in each epoch
    seed: int = 0

    def __post_init__(self) -> None:
        require_choice("architecture", self.architecture, ("tableau", "reference"))
        for key, value in values_of(self).items():
            require(isinstance(value, str) or value >= 0, f"{key} must not be negative, got {value}")
        for key in ("width", "epochs", "minutes", "patience", "batch_size", "temperature"):
            require(getattr(self, key) > 0, f"{key} must be positive")
        require(self.width <= 4096 and self.rounds <= 64, "width must be at most 4096, and rounds at most 64")
        require(self.soft_weight <= 1, "soft_weight must be at most 1")
        require(self.seed < 2**32, "seed must be below 2^32")
