import csv
import itertools

import numpy as np
import pytest
from support import SHARED, TINY, matrix_of, needs_shared, scipy_value, solve

import expertgen
from expertgen.problems.drawn import random_state
from expertgen.problems.families import FAMILIES
from expertgen.problems.instance import Instance
from expertgen.problems.sources import parse_sources


def problem_of(source, index=0):
    return parse_sources([source])[0].family.build(random_state(index))


@needs_shared
@pytest.mark.parametrize("family", ["setcover", "cauctions", "indset", "facilities", "cauctions-200x1000"])
def test_thirty_draws_have_the_means_of_ecoles_generators(family):
    draws = []
    for index in range(30):
        lp = (problem := problem_of(family, index)).lp
        value = lp.in_file_sense(scipy_value(lp, problem.lower, problem.upper))
        sizes = {"rows": len(lp.lhs), "columns": len(lp.cost), "nonzeros": len(lp.data)}
        draws.append({**sizes, "mean_abs_cost": np.abs(lp.cost).mean(), "lp_relaxation_value": value})
    rows = csv.DictReader((SHARED / "ecole/generator-statistics.csv").read_text().splitlines())
    for row in (row for row in rows if row["family"] == family):
        own = [draw[row["quantity"]] for draw in draws]
        error = np.hypot(np.std(own, ddof=1), float(row["std"])) / np.sqrt(30)
        assert abs(np.mean(own) - float(row["mean"])) <= 3 * error, row["quantity"]


class Middle(np.random.RandomState):
    """Draws the middle of every range of whole numbers, so that an optimum can be worked out by hand."""

    def randint(self, low, high, shape, dtype):
        return np.full(shape, (low + high - 1) // 2)


@pytest.mark.parametrize(
    ("source", "expected"),
    [
        # Demand 75, capacity 200: two set-ups of 450, 225 units at 5, and 75 of them held once at 5.
        ("lot-sizing:periods=3", 2 * 450 + 225 * 5 + 75 * 5),
        # Demand 50, stock 100: hold 50 once, then one set-up for the last two periods and hold 50 once more.
        ("big-bucket:periods=4,products=2", 2 * (450 + 2 * 50 * 5)),
        # One edge carries the demand of 200 at 6 a unit. It is too narrow at 165, so the detour opens too.
        ("fixed-charge-flow:nodes=3,edges=3,commodities=1", 3 * 1100 + 6 * (165 + 2 * 35)),
        # Ten items of 14, and capacities of 22, 22 and 26, each of which takes one.
        ("mknapsack:items=10,knapsacks=3", 3 * 14),
        # Six jobs at 61, whoever does them.
        ("assignment:jobs=6,agents=3,capacity=1", 6 * 61),
        # Demands of 10 between all four nodes fit one module on three edges of the ring.
        ("network-design:nodes=4,chords=1", 3 * 125),
        # Eight items of weight and value 100.
        *(
            (f"knapsack-{size}:rows=2,cols=8,density=1", 100 * fits)
            for size, fits in (("small", 2), ("medium", 4), ("large", 6))
        ),
    ],
)
def test_optima_worked_out_by_hand(source, expected):
    problem = parse_sources([source])[0].family.build(Middle(0))
    instance = Instance.from_problem(source, problem)
    assert solve(instance)["objective"] == pytest.approx(expected)


def subsets(count):
    return map(np.array, itertools.product([0, 1], repeat=count))


def enumerated(source, problem):
    """The optimum by the family's definition, over all subsets."""
    a, cost = matrix_of(problem.lp).toarray(), np.abs(problem.lp.cost)
    if source.startswith("yang-setcover"):
        return min(cost @ x for x in subsets(len(cost)) if np.all((a != 0) @ x > 0))
    if source.startswith("max-coverage"):
        return max(cost[6:] @ ((a[:-1, :6] != 0) @ x > 0) for x in subsets(6) if x.sum() <= 2)
    if source.startswith("portfolio"):  # One asset must return 1.1 in all scenarios but the two worst.
        return 1.1 / np.sort(a[:-1, -1])[2]
    return max(cost @ x for x in subsets(len(cost)) if np.all((a != 0) @ x <= 1))


@pytest.mark.parametrize(
    "source",
    [
        "yang-setcover:rows=12,cols=10",
        "yang-setpack:rows=12,cols=10",
        "matching:nodes=7,edges=10",
        "max-coverage:elements=15,sets=6,budget=2,density=0.3",
        "portfolio:assets=1,scenarios=7,violations=2",
    ],
)
def test_optima_found_by_enumeration(source):
    instance = expertgen.load_instance(source)
    assert solve(instance)["objective"] == pytest.approx(enumerated(source, instance.problem))


def test_an_integer_cover_and_a_partition_are_the_cheapest_of_all():
    for source, most in (
        ("integer-cover:rows=3,cols=4,density=0.8,most=5", 5),
        ("set-partition:rows=5,cols=7,max_size=3", 1),
    ):
        lp = (instance := expertgen.load_instance(source)).problem.lp
        points = np.array(list(itertools.product(range(most + 1), repeat=len(lp.cost))))
        activity = points @ matrix_of(lp).toarray().T
        feasible = (activity >= lp.lhs if most > 1 else activity == 1).all(axis=1)
        assert solve(instance)["objective"] == pytest.approx((points[feasible] @ lp.cost).min())


def test_a_job_shop_of_one_machine_or_one_job_lasts_as_long_as_its_operations():
    for source in ("job-shop:jobs=4,machines=1", "job-shop:jobs=1,machines=4"):
        instance = Instance.from_problem(source, parse_sources([source])[0].family.build(Middle(0)))
        assert solve(instance)["objective"] == pytest.approx(4 * 50)


def test_both_forms_of_facility_location_have_one_optimum_and_ecoles_has_the_tighter_root():
    ecole, paper = (solve(f"facilities:customers=6,facilities=6,form={form}") for form in ("ecole", "paper"))
    assert ecole["objective"] == pytest.approx(paper["objective"])
    assert ecole["root_bound"] > paper["root_bound"]


@pytest.mark.parametrize(
    ("family", "shape"),
    [
        ("yang-setcover", (300, 3000)),
        ("yang-setpack", (200, 1000)),
        ("portfolio", (101, 120)),
        ("lot-sizing", (90, 89)),
        ("max-coverage", (1001, 1200)),
    ],
)
def test_default_sizes_are_the_papers(family, shape):
    assert matrix_of(problem_of(family).lp).shape == shape


@pytest.mark.parametrize("family", FAMILIES)
def test_mps_text_keeps_every_digit(family):
    problem = problem_of(f"{family}:{TINY[family]}")
    read = Instance.from_problem("", problem).problem
    for name in ("indptr", "indices", "data", "lhs", "rhs", "cost", "types", "names", "file_scale"):
        np.testing.assert_array_equal(getattr(read.lp, name), getattr(problem.lp, name))
    np.testing.assert_array_equal([read.lower, read.upper], [problem.lower, problem.upper])


PINNED = {
    "setcover": "dc44f5f5",
    "cauctions": "a906769d",
    "knapsack-small": "f7ab769b",
    "knapsack-medium": "df73a123",
    "knapsack-large": "4bea2e18",
    "lot-sizing": "342b097c",
    "big-bucket": "a4260905",
    "matching": "d9f55bc2",
    "max-coverage": "6b95c2a9",
    "portfolio": "dc5f0e63",
    "fixed-charge-flow": "ed5d640b",
    "yang-setcover": "c6ed6089",
    "yang-setpack": "77075cd4",
    "indset": "561688b1",
    "facilities": "82cffe07",
    "cauctions-200x1000": "f2b645c9",
    "mknapsack": "6dce7b03",
    "assignment": "f141a8da",
    "set-partition": "6f38b50c",
    "integer-cover": "b71043a2",
    "network-design": "e14fff9d",
    "job-shop": "800be31b",
}


def test_an_instance_of_a_seed_never_changes():
    assert {name: expertgen.load_instance(f"{name}:{TINY[name]}", 2, 1).hash[:8] for name in FAMILIES} == PINNED


def test_indices_seeds_and_streams_give_different_instances():
    (source,) = parse_sources(["lot-sizing"])
    keys = [(0, 0, "train"), (1, 0, "train"), (0, 1, "train"), (0, 0, "test")]
    assert len({source.at(*key).load().hash for key in keys}) == 4


def test_infeasible_draws_are_drawn_again():
    source = "fixed-charge-flow:nodes=8,edges=12,commodities=2"
    assert {solve(expertgen.load_instance(source, i), "scip", "relpscost")["status"] for i in range(5)} == {"optimal"}
