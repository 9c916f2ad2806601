"""What differs between the four kinds of policy that can be improved."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from expertgen.experts.baselines import Pseudocost
from expertgen.experts.corrected import Corrected, correcting
from expertgen.experts.memory import Memory
from expertgen.experts.policy import Agent
from expertgen.experts.quick import Quick
from expertgen.improve.learner import Plan, new_scorer
from expertgen.scorer.stored import Scorer, Sight, keys_of


@dataclass(frozen=True)
class Subject:
    given: Agent

    @property
    def is_quick(self) -> bool:
        """Then it is trained on work, and judged by time."""
        return self.given.needs.informs

    @property
    def base(self) -> Agent:
        """Whose opinion the scorer corrects."""
        if self.is_quick:
            return Pseudocost("pscost")
        return self.given.base if isinstance(self.given, Corrected) else self.given

    @property
    def imitates_first(self) -> bool:
        """Pseudocosts are too poor a start."""
        return self.given.scorer is None and isinstance(self.base, Pseudocost)

    def _sight(self, plan: Plan) -> Sight:
        if self.base.is_strong_branching:
            usual = Sight(12, plan.looks, is_exact=True)
        elif self.is_quick:
            usual = Sight(16, reads_rows=False)  # They would cost as much work as they save.
        else:
            usual = Sight(24 if self.imitates_first else 12)
        return replace(usual, listed=plan.listed or usual.listed)

    def first_scorer(self, plan: Plan, names: Sequence[str], random: np.random.RandomState) -> Scorer:
        """A policy that was improved before goes on with the one that it has."""
        return self.given.scorer or new_scorer(self._sight(plan), plan.width, keys_of(names), random)

    def result(self, table: dict[str, Any] | None, memory: Memory | None) -> Agent:
        """The policy with this stored scorer."""
        scorer = None if table is None else Scorer.from_table(table, "the scorer")
        if isinstance(self.given, Quick):
            return Quick("improved", self.given.effort, None, memory, scorer)
        return self.given.named("improved") if scorer is None else correcting("improved", self.base, scorer)
