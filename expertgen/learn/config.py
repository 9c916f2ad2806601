"""The parameters of a training run."""

import math
from dataclasses import dataclass, replace

import numpy as np

from expertgen.base.errors import require, require_choice
from expertgen.base.parameters import values_of
from expertgen.experts.asymmetry import TRACKED
from expertgen.experts.score import Score
from expertgen.features.tableau import COLUMNS, OTHER_ROWS

ARCHITECTURES = ("tableau", "reference")
LEARNING_RATES = {"tableau": 4e-3, "reference": 1e-3, "custom": 1e-3}

Example = dict[str, np.ndarray]
"""One node's inputs, and for training its targets."""


@dataclass(frozen=True)
class Config:
    """docs/learning.md explains each. Other architectures than `tableau` use only those from `epochs` on."""

    architecture: str = "tableau"  # or "reference", or "custom" for a network of the user's
    width: int = 32
    rounds: int = 2  # of message passing
    steps: int = 8  # of the second stage; 0 for none
    finalists: int = 8  # the candidates in the second stage
    columns: int = COLUMNS  # the most nonbasic variables in the graph
    other_rows: int = OTHER_ROWS  # the most basic ones besides the candidates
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
    balance: bool = False  # draw as many samples from each dataset as from any other
    seed: int = 0

    def __post_init__(self) -> None:
        require_choice("architecture", self.architecture, (*ARCHITECTURES, "custom"))
        for key, value in values_of(self).items():
            require(isinstance(value, str) or value >= 0, f"{key} must not be negative, got {value}")
        for key in ("width", "epochs", "minutes", "patience", "batch_size", "temperature", "finalists", "columns"):
            require(getattr(self, key) > 0, f"{key} must be positive")
        require(self.width <= 4096 and self.rounds <= 64, "width must be at most 4096, and rounds at most 64")
        require(max(self.columns, self.other_rows) <= 4096, "columns and other_rows must be at most 4096")
        require(self.steps == 0 or 2 <= self.steps <= 1000, "steps must be 0, or from 2 to 1000")
        require(self.validation_trees <= 10_000, "validation_trees must be at most 10,000")
        require(self.soft_weight <= 1, "soft_weight must be at most 1")
        require(self.seed < 2**32, "seed must be below 2^32")

    def visible(self, teacher: Score) -> Score:
        """The teacher's score, without the exponents where the network does not see them."""
        blind = teacher.asymmetry in TRACKED and not (self.exponents and self.architecture == "tableau")
        return replace(teacher, asymmetry="none") if blind else teacher
