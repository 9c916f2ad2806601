"""Two generated series, as sources: each has one fixed structure, and demands within a fifth of their usual size."""

import numpy as np
from pyscipopt import Model, quicksum


def _demands(usual: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    return np.rint(usual * rng.uniform(0.8, 1.2, usual.shape))


def plant(rng: np.random.Generator, products: int = 8, periods: int = 14) -> Model:
    """Lot sizing on one machine, with set-up times, and overtime at a price."""
    fixed = np.random.default_rng(0)
    usual, holding = fixed.integers(20, 140, (products, periods)), fixed.integers(1, 5, products)
    setup_cost, setup_time = fixed.integers(200, 900, products), fixed.integers(10, 50, products)
    capacity, demand = int(usual.sum() / periods * 1.25), _demands(usual, rng)
    model = Model("plant")
    used = [-model.addVar(f"overtime_{t}", obj=30) for t in range(periods)]
    for p in range(products):
        stock = int(usual[p, 0])
        for t in range(periods):
            setup = model.addVar(f"setup_{p}_{t}", vtype="B", obj=int(setup_cost[p]))
            made, left = model.addVar(f"made_{p}_{t}"), model.addVar(f"stock_{p}_{t}", obj=int(holding[p]))
            model.addCons(stock + made - left == demand[p, t])
            model.addCons(made <= demand[p, t:].sum() * setup)
            stock, used[t] = left, used[t] + made + int(setup_time[p]) * setup
    for time in used:
        model.addCons(time <= capacity)
    return model


def depots(rng: np.random.Generator, customers: int = 100, sites: int = 50) -> Model:
    """Capacitated facility location."""
    fixed = np.random.default_rng(0)
    distance = np.linalg.norm(fixed.random((customers, 1, 2)) - fixed.random((sites, 2)), axis=2)
    usual, size = fixed.integers(5, 36, customers), fixed.integers(10, 161, sites)
    rent = np.rint(fixed.integers(100, 111, sites) * np.sqrt(size) + fixed.integers(0, 91, sites))
    capacity, demand = np.rint(size * 4 * usual.sum() / size.sum()), _demands(usual, rng)
    model = Model("depots")
    opened = [model.addVar(f"open_{j}", vtype="B", obj=rent[j]) for j in range(sites)]
    served = [
        [model.addVar(f"serve_{i}_{j}", ub=1, obj=10 * distance[i, j] * demand[i]) for j in range(sites)]
        for i in range(customers)
    ]
    for shares in served:
        model.addCons(quicksum(shares) >= 1)
        for share, is_open in zip(shares, opened, strict=True):
            model.addCons(share <= is_open)
    for j, is_open in enumerate(opened):
        model.addCons(quicksum(demand[i] * served[i][j] for i in range(customers)) <= capacity[j] * is_open)
    model.addCons(quicksum(capacity[j] * opened[j] for j in range(sites)) >= demand.sum())
    return model
