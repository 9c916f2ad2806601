"""A generated series, as a source: one fixed structure, with demands within a fifth of their usual size."""

import numpy as np
from pyscipopt import Model


def plant(rng: np.random.Generator, products: int = 8, periods: int = 14) -> Model:
    """Lot sizing on one machine, with set-up times, and overtime at a price."""
    fixed = np.random.default_rng(0)
    usual, holding = fixed.integers(20, 140, (products, periods)), fixed.integers(1, 5, products)
    setup_cost, setup_time = fixed.integers(200, 900, products), fixed.integers(10, 50, products)
    capacity, demand = int(usual.sum() / periods * 1.25), np.rint(usual * rng.uniform(0.8, 1.2, usual.shape))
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
