"""Problems on random graphs."""

from dataclasses import dataclass

import numpy as np

from expertgen.base.errors import require, require_choice
from expertgen.problems.families.family import Family, Random, integers, weighted_choice
from expertgen.problems.problem import Builder, Problem


def _closest_pairs(random: Random, nodes: int, edges: int) -> tuple[np.ndarray, np.ndarray]:
    """The two ends of each edge of a random geometric graph."""
    x, y = random.random_sample((2, nodes))
    tails, heads = np.triu_indices(nodes, 1)
    closest = np.argsort((x[tails] - x[heads]) ** 2 + (y[tails] - y[heads]) ** 2, kind="stable")[:edges]
    return tails[closest], heads[closest]


def _require_room(nodes: int, edges: int) -> None:
    require(edges <= nodes * (nodes - 1) // 2, f"{nodes} nodes cannot have {edges} edges")


@dataclass(frozen=True)
class IndependentSet(Family):
    """The largest independent set, with a row for each clique of a greedy partition and each other edge."""

    nodes: int = 500
    affinity: int = 4
    graph: str = "barabasi_albert"
    edge_probability: float = 0.25
    shares = ("edge_probability",)

    def validate(self) -> None:
        require_choice("graph", self.graph, ("barabasi_albert", "erdos_renyi"))
        require(self.affinity < self.nodes or self.graph == "erdos_renyi", "affinity must be below nodes")

    def size(self) -> float:
        return self.nodes * (self.nodes if self.graph == "erdos_renyi" else max(2 * self.affinity, self.nodes / 100))

    def _edges(self, random: Random) -> list[tuple[int, int]]:
        if self.graph == "erdos_renyi":
            chosen = np.triu(random.random_sample((self.nodes, self.nodes)) < self.edge_probability, 1)
            return [(a, b) for a, b in np.argwhere(chosen).tolist()]
        edges = [(0, node) for node in range(1, self.affinity + 1)]
        degrees = np.bincount(np.ravel(edges), minlength=self.nodes)
        for node in range(self.affinity + 1, self.nodes):
            weights = degrees[:node].copy()
            for _ in range(self.affinity):
                other = weighted_choice(random, weights)
                weights[other] = 0
                degrees[[node, other]] += 1
                edges.append((other, node))
        return edges

    def build(self, random: Random) -> Problem:
        edges = self._edges(random)
        neighbours: list[set[int]] = [set() for _ in range(self.nodes)]
        for a, b in edges:
            neighbours[a].add(b)
            neighbours[b].add(a)
        builder = Builder(maximise=True)
        builder.binaries("x", np.ones(self.nodes))
        rank = [(-len(near), tie) for near, tie in zip(neighbours, random.permutation(self.nodes), strict=True)]
        centre_of: dict[int, int] = {}
        for centre in sorted(range(self.nodes), key=rank.__getitem__):
            if centre not in centre_of:
                clique = [centre]
                for node in sorted(neighbours[centre] - centre_of.keys(), key=rank.__getitem__):
                    if neighbours[node].issuperset(clique):
                        clique.append(node)
                centre_of.update(dict.fromkeys(clique, centre))
                builder.row(clique, rhs=1)
        for a, b in edges:
            if centre_of[a] != centre_of[b]:
                builder.row([a, b], rhs=1)
        return builder.build()


@dataclass(frozen=True)
class Matching(Family):
    """The heaviest matching in a random geometric graph."""

    nodes: int = 300
    edges: int = 1000

    def validate(self) -> None:
        _require_room(self.nodes, self.edges)

    def size(self) -> float:
        return self.nodes**2

    def build(self, random: Random) -> Problem:
        tails, heads = _closest_pairs(random, self.nodes, self.edges)
        builder = Builder(maximise=True)
        x = builder.binaries("x", random.random_sample(self.edges))
        for node in range(self.nodes):
            builder.row(x[(tails == node) | (heads == node)], rhs=1)
        return builder.build()


@dataclass(frozen=True)
class FixedChargeFlow(Family):
    """Route commodities through a random geometric graph whose edges have capacities and fixed costs."""

    nodes: int = 50
    edges: int = 150
    commodities: int = 3
    may_be_infeasible = True

    def validate(self) -> None:
        _require_room(self.nodes, self.edges)

    def size(self) -> float:
        return self.nodes**2 + 8 * self.edges * self.commodities

    def build(self, random: Random) -> Problem:
        tails, heads = _closest_pairs(random, self.nodes, self.edges)
        demand = integers(random, 100, 300, self.commodities)
        total = int(demand.sum())
        builder = Builder()
        opened = builder.binaries("y", integers(random, 3 * total, 8 * total, self.edges))
        flow = builder.variables("x", np.zeros((self.commodities, self.edges)), -1.0, 1.0)
        amount = builder.variables("z", np.outer(demand, integers(random, 3, 10, self.edges)), upper=1.0)
        for commodity in flow:
            source, sink = random.permutation(self.nodes)[:2].tolist()
            for node in range(self.nodes):
                supply = float(node == source) - float(node == sink)
                builder.row(commodity, (tails == node) * 1.0 - (heads == node), supply, supply)
        for edge, capacity in enumerate(integers(random, 90, 240, self.edges)):
            builder.row([*amount[:, edge], opened[edge]], [*demand, -capacity], rhs=0)
        for pair in zip(amount.ravel(), flow.ravel(), strict=True):
            builder.row(pair, [1, -1], lhs=0)
            builder.row(pair, [1, 1], lhs=0)
        return builder.build()
