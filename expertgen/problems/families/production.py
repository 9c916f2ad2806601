"""Production planning and facility location."""

import math
from dataclasses import dataclass

import numpy as np

from expertgen.base.errors import require, require_choice
from expertgen.problems.families.family import Family, Random, integers
from expertgen.problems.problem import Builder, Problem


def _plan(
    builder: Builder, made: np.ndarray, stock: np.ndarray, setup: np.ndarray, demand: np.ndarray, initial: float
) -> None:
    """One product's balances, with nothing left at the end, and no production without a set-up."""
    for t, wanted in enumerate(demand):
        before, after = stock[max(t - 1, 0) : t], stock[t : t + 1]
        needed = wanted - (initial if t == 0 else 0.0)
        builder.row([made[t], *before, *after], [1] * (1 + len(before)) + [-1] * len(after), needed, needed)
    for t in range(len(demand)):
        builder.row([made[t], setup[t]], [1, -demand[t:].sum()], rhs=0)


@dataclass(frozen=True)
class LotSizing(Family):
    """Capacitated lot sizing of one product."""

    periods: int = 30

    def size(self) -> float:
        return 7 * self.periods

    def build(self, random: Random) -> Problem:
        builder = Builder()
        setup = builder.binaries("y", integers(random, 300, 600, self.periods))
        made = builder.variables("x", integers(random, 1, 10, self.periods))
        stock = builder.variables("s", integers(random, 1, 10, self.periods - 1))
        _plan(builder, made, stock, setup, integers(random, 50, 100, self.periods), 0.0)
        for t, capacity in enumerate(integers(random, 150, 250, self.periods)):
            builder.row([made[t], setup[t]], [1, -capacity], rhs=0)
        return builder.build()


@dataclass(frozen=True)
class BigBucket(Family):
    """Lot sizing of several products that share each period's time."""

    periods: int = 10
    products: int = 3
    may_be_infeasible = True

    def size(self) -> float:
        return 7 * self.periods * self.products

    def build(self, random: Random) -> Problem:
        shape = (self.products, self.periods)
        builder = Builder()
        setup = builder.binaries("y", integers(random, 300, 600, shape))
        made = builder.variables("x", np.zeros(shape))
        stock = builder.variables("s", integers(random, 1, 10, (self.products, self.periods - 1)))
        for p, initial in enumerate(integers(random, 0, 200, self.products)):
            _plan(builder, made[p], stock[p], setup[p], integers(random, 0, 100, self.periods), initial)
        setup_time, unit_time = integers(random, 200, 500, shape), integers(random, 1, 10, shape)
        for t, time in enumerate(integers(random, 1500, 3000, self.periods)):
            builder.row([*setup[:, t], *made[:, t]], [*setup_time[:, t], *unit_time[:, t]], rhs=time)
        return builder.build()


@dataclass(frozen=True)
class Facilities(Family):
    """Capacitated facility location after Cornuéjols et al.; the form `paper` lacks Ecole's tightening rows."""

    customers: int = 100
    facilities: int = 100
    ratio: float = 5.0
    form: str = "ecole"
    continuous: bool = True
    min_demand: int = 5
    max_demand: int = 35
    min_capacity: int = 10
    max_capacity: int = 160
    min_fixed_cost: int = 0
    max_fixed_cost: int = 90
    min_cost_scale: int = 100
    max_cost_scale: int = 110
    signed = ("min_fixed_cost", "max_fixed_cost")

    def validate(self) -> None:
        require_choice("form", self.form, ("ecole", "paper"))
        require(self.ratio >= 1, "ratio must be at least 1, or the facilities cannot meet the demand")
        for name in ("demand", "capacity", "fixed_cost", "cost_scale"):
            require(getattr(self, f"min_{name}") <= getattr(self, f"max_{name}"), f"min_{name} exceeds max_{name}")

    def size(self) -> float:
        return 4 * self.customers * self.facilities

    def build(self, random: Random) -> Problem:
        demand = integers(random, self.min_demand, self.max_demand, self.customers)
        capacity = integers(random, self.min_capacity, self.max_capacity, self.facilities)
        fixed = integers(random, self.min_cost_scale, self.max_cost_scale, self.facilities) * np.sqrt(capacity)
        fixed += integers(random, self.min_fixed_cost, self.max_fixed_cost, self.facilities)
        offsets = random.random_sample((2, self.customers, 1)) - random.random_sample((2, 1, self.facilities))
        transport = 10 * np.sqrt((offsets**2).sum(axis=0)) * demand[:, None]
        capacity = np.rint(capacity * self.ratio * demand.sum() / capacity.sum())

        builder = Builder()
        opened = builder.binaries("y", fixed)
        served = builder.variables("x", transport, upper=1.0, integer=not self.continuous)
        for shares in served:
            builder.row(shares, lhs=1, rhs=math.inf if self.form == "ecole" else 1)
        for j in range(self.facilities):
            builder.row([*served[:, j], opened[j]], [*demand, -capacity[j]], rhs=0)
        if self.form == "ecole":
            builder.row(opened, capacity, lhs=demand.sum())
            for (_, j), share in np.ndenumerate(served):
                builder.row([share, opened[j]], [1, -1], rhs=0)
        return builder.build()
