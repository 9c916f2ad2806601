"""Covering and packing."""

from dataclasses import dataclass

import numpy as np

from expertgen.base.errors import require
from expertgen.problems.families.family import Family, Random, integers
from expertgen.problems.problem import Builder, Problem


@dataclass(frozen=True)
class SetCover(Family):
    """Set cover after Balas and Ho: each column covers at least two rows."""

    rows: int = 500
    cols: int = 1000
    density: float = 0.05
    max_cost: int = 100
    shares = ("density",)

    def validate(self) -> None:
        require(self.rows >= 2, "rows must be at least 2")

    def size(self) -> float:
        return max(self.rows * self.cols * self.density, 2 * self.cols, self.rows)

    def build(self, random: Random) -> Problem:
        spare = int(self.size()) - 2 * self.cols
        places: set[int] = set()
        while len(places) < spare:
            places.update(random.randint(0, self.cols * (self.rows - 2), spare - len(places), np.int64).tolist())
        counts = 2 + np.bincount(np.array(sorted(places), np.int64) % self.cols, minlength=self.cols)
        # The first entries deal out the rows, so that each is covered.
        undealt = random.permutation(self.rows).tolist()
        members: list[list[int]] = [[] for _ in range(self.rows)]
        for column, count in enumerate(counts.tolist()):
            covered, undealt = set(undealt[:count]), undealt[count:]
            while len(covered) < count:
                covered.update(random.randint(0, self.rows, count - len(covered), np.int64).tolist())
            for row in covered:
                members[row].append(column)
        builder = Builder()
        builder.binaries("x", integers(random, 1, self.max_cost, self.cols))
        for columns in members:
            builder.row(columns, lhs=1)
        return builder.build()


@dataclass(frozen=True)
class YangSets(Family):
    """Set covering or packing after Yang et al.: a row holds 8 to 12% of the columns."""

    rows: int = 300
    cols: int = 3000
    packing: bool = False

    def size(self) -> float:
        return self.rows * self.cols

    def build(self, random: Random) -> Problem:
        builder = Builder(maximise=self.packing)
        builder.binaries("x", integers(random, 1, 100, self.cols))
        least = 2 * self.cols // 25 + 1
        for expected in integers(random, least, max(least, 3 * self.cols // 25 - 1), self.rows):
            columns = np.zeros(0, int)
            while not len(columns):
                columns = np.flatnonzero(random.random_sample(self.cols) < expected / self.cols)
            builder.row(columns, 1.0, *((-np.inf, 1.0) if self.packing else (1.0, np.inf)))
        return builder.build()


@dataclass(frozen=True)
class Knapsack(Family):
    """Sparse multi-dimensional knapsack; a row's capacity is the share `capacity` of its weights."""

    rows: int = 50
    cols: int = 100
    density: float = 0.05
    capacity: float = 0.25
    shares = ("density", "capacity")

    def size(self) -> float:
        return self.rows * self.cols

    def build(self, random: Random) -> Problem:
        builder = Builder(maximise=True)
        x = builder.binaries("x", integers(random, 1, 200, self.cols))
        for _ in range(self.rows):
            weights = integers(random, 1, 200, self.cols) * (random.random_sample(self.cols) < self.density)
            builder.row(x, weights, rhs=np.floor(self.capacity * weights.sum()))
        return builder.build()


@dataclass(frozen=True)
class MaxCoverage(Family):
    """Choose at most `budget` sets that cover the greatest weight of elements."""

    elements: int = 1000
    sets: int = 200
    budget: int = 12
    density: float = 0.03
    shares = ("density",)

    def size(self) -> float:
        return self.elements * self.sets

    def build(self, random: Random) -> Problem:
        builder = Builder(maximise=True)
        x = builder.binaries("x", np.zeros(self.sets))
        for y in builder.variables("y", random.random_sample(self.elements), upper=1.0):
            covering = x[random.random_sample(self.sets) < self.density]
            builder.row([y, *covering], [1.0] + [-1.0] * len(covering), rhs=0)
        builder.row(x, rhs=self.budget)
        return builder.build()


@dataclass(frozen=True)
class Portfolio(Family):
    """The cheapest portfolio that reaches a return of 1.1 in all but `violations` scenarios."""

    assets: int = 20
    scenarios: int = 100
    violations: int = 10

    def size(self) -> float:
        return self.assets * self.scenarios

    def build(self, random: Random) -> Problem:
        builder = Builder()
        z = builder.binaries("z", np.zeros(self.scenarios))
        x = builder.variables("x", np.ones(self.assets))
        for missed in z:
            builder.row([*x, missed], [*random.uniform(0.8, 1.5, self.assets), 1.1], lhs=1.1)
        builder.row(z, rhs=self.violations)
        return builder.build()


@dataclass(frozen=True)
class MultipleKnapsack(Family):
    """Multiple subset sum after Fukunaga (2011): profits are the weights, and half of the total weight fits."""

    items: int = 100
    knapsacks: int = 6
    min_weight: int = 10
    max_weight: int = 19

    def validate(self) -> None:
        require(self.min_weight <= self.max_weight, "min_weight must be at most max_weight")

    def size(self) -> float:
        return 3 * self.items * self.knapsacks

    def build(self, random: Random) -> Problem:
        weights = integers(random, self.min_weight, self.max_weight, self.items)
        share, builder = weights.sum() / self.knapsacks, Builder(maximise=True)
        capacities = integers(random, int(0.4 * share), max(int(0.6 * share) - 1, int(0.4 * share)), self.knapsacks)
        capacities[-1] = max(weights.sum() // 2 - capacities[:-1].sum(), 0.0)
        packed = builder.binaries("x", np.tile(weights, (self.knapsacks, 1)))
        for contents, capacity in zip(packed, capacities, strict=True):
            builder.row(contents, weights, rhs=capacity)
        for places in packed.T:
            builder.row(places, rhs=1)
        return builder.build()
