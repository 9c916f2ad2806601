"""Combinatorial auctions: the "arbitrary relationships" scheme of Leyton-Brown et al."""

import math
from dataclasses import dataclass

import numpy as np

from expertgen.base.errors import require
from expertgen.problems.families.family import Family, Random, weighted_choice
from expertgen.problems.problem import Builder, Problem

Bundle = tuple[int, ...]


@dataclass(frozen=True)
class Auction(Family):
    """Accept the bids of greatest total price that share no item."""

    items: int = 100
    bids: int = 500
    min_value: float = 1.0
    max_value: float = 100.0
    value_deviation: float = 0.5
    add_item_prob: float = 0.65
    max_sub_bids: int = 5
    additivity: float = 0.2
    budget_factor: float = 1.5
    resale_factor: float = 0.5
    integers: bool = False
    shares = ("add_item_prob",)
    signed = ("max_sub_bids", "additivity")

    def validate(self) -> None:
        require(self.items >= 2, "items must be at least 2")
        require(self.min_value <= self.max_value, "min_value must not exceed max_value")

    def size(self) -> float:
        return self.items**2 + self.bids * min(self.items, 2 / max(1 - self.add_item_prob, 1e-9) + 1)

    def _bidder(self, random: Random, values: np.ndarray, affinity: np.ndarray) -> dict[Bundle, float]:
        """One bidder's bundle and its substitutes, with their prices; nothing if its price is negative."""
        interest = random.random_sample(self.items)
        own_values = values + self.max_value * self.value_deviation * (2 * interest - 1)

        def grown(first: int, size: int) -> Bundle:
            bundle = [first]
            while len(bundle) < size:
                weights = interest * affinity[bundle].sum(axis=0)
                weights[bundle] = 0.0
                bundle.append(weighted_choice(random, weights))
            return tuple(sorted(bundle))

        def price(bundle: Bundle) -> float:
            # Rounded, so that the last digit of a platform's `pow` cannot change the instance.
            total = math.fsum(own_values[list(bundle)]) + round(len(bundle) ** (1 + self.additivity), 8)
            return math.floor(total) if self.integers else total

        size = 1
        while size < self.items and random.random_sample() < self.add_item_prob:
            size += 1
        wanted = grown(weighted_choice(random, interest), size)
        if price(wanted) < 0:
            return {}
        offers = {wanted: price(wanted)}
        least_resale = self.resale_factor * math.fsum(values[list(wanted)])
        for bundle in sorted((grown(item, size) for item in wanted), key=price, reverse=True):
            affordable = 0 <= price(bundle) <= self.budget_factor * offers[wanted]
            if len(offers) <= self.max_sub_bids and affordable and math.fsum(values[list(bundle)]) >= least_resale:
                offers[bundle] = price(bundle)
        return offers

    def build(self, random: Random) -> Problem:
        values = random.uniform(self.min_value, self.max_value, self.items)
        affinity = np.triu(random.random_sample((self.items, self.items)), 1)
        affinity += affinity.T
        affinity /= affinity.sum(axis=0)[:, None]
        prices: list[float] = []
        rivals: list[list[int]] = [[] for _ in range(self.items)]
        while len(prices) < self.bids:
            offers = list(self._bidder(random, values, affinity).items())[: self.bids - len(prices)]
            if len(offers) > 2:  # Two substitutes share an item; more need a row to exclude each other.
                rivals.append(list(range(len(prices), len(prices) + len(offers))))
            for bundle, price in sorted(offers):
                for item in bundle:
                    rivals[item].append(len(prices))
                prices.append(price)
        builder = Builder(maximise=True)
        builder.binaries("x", prices)
        for bids in rivals:
            builder.row(bids, rhs=1)
        return builder.build()
