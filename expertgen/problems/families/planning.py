"""Small problems of the kinds that real models have: equalities, general integers and big-M rows."""

import itertools
from dataclasses import dataclass

import numpy as np

from expertgen.base.errors import require
from expertgen.problems.families.family import Family, Random, integers
from expertgen.problems.problem import Builder, Problem


@dataclass(frozen=True)
class Assignment(Family):
    """Generalised assignment: each job goes to one agent, who takes longer over the jobs that cost less."""

    jobs: int = 18
    agents: int = 4
    capacity: float = 0.8  # of an agent, as a share of its mean load
    may_be_infeasible = True

    def size(self) -> float:
        return 3 * self.jobs * self.agents

    def build(self, random: Random) -> Problem:
        shape, builder = (self.agents, self.jobs), Builder()
        loads = integers(random, 1, 100, shape)
        assigned = builder.binaries("x", 111 - loads + integers(random, -10, 10, shape))
        for choices in assigned.T:
            builder.row(choices, lhs=1, rhs=1)
        for of_agent, load in zip(assigned, loads, strict=True):
            builder.row(of_agent, load, rhs=np.floor(self.capacity * load.sum() / self.agents))
        return builder.build()


@dataclass(frozen=True)
class SetPartition(Family):
    """Cover each row exactly once. Some columns cover a single row, at a high price, so that this is possible."""

    rows: int = 30
    cols: int = 300
    max_size: int = 8

    def validate(self) -> None:
        require(2 <= self.max_size <= self.rows, "max_size must be between 2 and rows")

    def size(self) -> float:
        return self.rows * (self.cols + self.rows)

    def build(self, random: Random) -> Problem:
        sizes, builder = integers(random, 2, self.max_size, self.cols), Builder()
        covers = np.argsort(random.random_sample((self.rows, self.cols)), axis=0, kind="stable") < sizes
        sets = builder.binaries("x", 20 * sizes + integers(random, 0, 100, self.cols))
        singles = builder.binaries("s", integers(random, 100, 150, self.rows))
        for single, covering in zip(singles, covers, strict=True):
            builder.row([single, *sets[covering]], lhs=1, rhs=1)
        return builder.build()


@dataclass(frozen=True)
class IntegerCover(Family):
    """Buy whole numbers of goods that meet every need at the least cost."""

    rows: int = 8
    cols: int = 16
    density: float = 0.4
    most: int = 10  # of one good
    shares = ("density",)

    def size(self) -> float:
        return self.rows * self.cols

    def build(self, random: Random) -> Problem:
        shape, builder = (self.rows, self.cols), Builder()
        contents = integers(random, 1, 50, shape) * (random.random_sample(shape) < self.density)
        prices = np.rint(contents.sum(axis=0) * (0.7 + 0.6 * random.random_sample(self.cols))) + 1
        bought = builder.variables("x", prices, upper=self.most, integer=True)
        for content in contents:
            builder.row(
                bought, content, lhs=np.floor((0.15 + 0.1 * random.random_sample()) * self.most * content.sum())
            )
        return builder.build()


@dataclass(frozen=True)
class NetworkDesign(Family):
    """Install whole modules of capacity on a ring with chords, so that it carries a demand between all nodes."""

    nodes: int = 8
    chords: int = 8
    module: int = 60

    def validate(self) -> None:
        room = self.nodes * (self.nodes - 3) // 2
        require(self.chords <= room, f"a ring of {self.nodes} nodes has room for {max(room, 0)} chords")

    def size(self) -> float:
        return 8 * self.nodes * (self.nodes + self.chords) + self.nodes**2

    def build(self, random: Random) -> Problem:
        count, builder = self.nodes, Builder()
        others = [(a, b) for a, b in itertools.combinations(range(count), 2) if 1 < b - a < count - 1]
        chords = [others[i] for i in random.permutation(len(others))[: self.chords]]
        tails, heads = np.array([*((a, (a + 1) % count) for a in range(count)), *chords]).T
        modules = builder.variables("y", integers(random, 50, 200, len(tails)), integer=True)
        flows = builder.variables("x", np.zeros((count - 1, 2, len(tails))))  # by source, forwards and backwards
        for source, flow in enumerate(flows):
            for node, demand in enumerate(integers(random, 1, 20, count) * (np.arange(count) > source)):
                inflow = (heads == node) * 1.0 - (tails == node)
                if node != source:
                    builder.row(flow.ravel(), np.concatenate([inflow, -inflow]), demand, demand)
        for edge, installed in enumerate(modules):
            builder.row([*flows[:, :, edge].ravel(), installed], [*np.ones(2 * count - 2), -self.module], rhs=0)
        return builder.build()


@dataclass(frozen=True)
class JobShop(Family):
    """The shortest schedule, with a big-M pair of rows for the order of any two jobs on a machine."""

    jobs: int = 7
    machines: int = 4

    def size(self) -> float:
        return 4 * self.jobs**2 * self.machines

    def build(self, random: Random) -> Problem:
        durations, builder = integers(random, 1, 99, (self.jobs, self.machines)), Builder()
        horizon = durations.sum()
        end = builder.variables("end", [1.0], upper=horizon)[0]
        starts = builder.variables("s", np.zeros(durations.shape), upper=horizon)
        for of_job, lasts in zip(starts, durations, strict=True):
            route = random.permutation(self.machines)
            for before, after, duration in zip(of_job[route], [*of_job[route[1:]], end], lasts[route], strict=True):
                builder.row([after, before], [1, -1], lhs=duration)
        pairs = list(itertools.combinations(range(self.jobs), 2))
        for machine, orders in enumerate(builder.binaries("y", np.zeros((self.machines, len(pairs))))):
            for (a, b), a_first in zip(pairs, orders, strict=True):
                both = [starts[b, machine], starts[a, machine], a_first]
                builder.row(both, [1, -1, -horizon], lhs=durations[a, machine] - horizon)
                builder.row(both, [-1, 1, horizon], lhs=durations[b, machine])
        return builder.build()
