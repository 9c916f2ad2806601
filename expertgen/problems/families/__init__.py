"""The families by name: the paper's test bed, `setcover` and `cauctions` of Gasse et al., and some more."""

from expertgen.problems.families.auctions import Auction
from expertgen.problems.families.family import Family
from expertgen.problems.families.graphs import FixedChargeFlow, IndependentSet, Matching
from expertgen.problems.families.planning import Assignment, IntegerCover, JobShop, NetworkDesign, SetPartition
from expertgen.problems.families.production import BigBucket, Facilities, LotSizing
from expertgen.problems.families.sets import Knapsack, MaxCoverage, MultipleKnapsack, Portfolio, SetCover, YangSets

FAMILIES: dict[str, Family] = {
    "setcover": SetCover(),
    "cauctions": Auction(),
    "knapsack-small": Knapsack(capacity=0.25),
    "knapsack-medium": Knapsack(capacity=0.5),
    "knapsack-large": Knapsack(capacity=0.75),
    "lot-sizing": LotSizing(),
    "big-bucket": BigBucket(),
    "matching": Matching(),
    "max-coverage": MaxCoverage(),
    "portfolio": Portfolio(),
    "fixed-charge-flow": FixedChargeFlow(),
    "yang-setcover": YangSets(),
    "yang-setpack": YangSets(rows=200, cols=1000, packing=True),
    "indset": IndependentSet(),
    "facilities": Facilities(),
    "cauctions-200x1000": Auction(items=200, bids=1000),
    "mknapsack": MultipleKnapsack(),
    "assignment": Assignment(),
    "set-partition": SetPartition(),
    "integer-cover": IntegerCover(),
    "network-design": NetworkDesign(),
    "job-shop": JobShop(),
}

SIZES = {
    f"{family}-{size}": f"{family}:{parameters}"
    for family, sizes in {
        "setcover": ("rows=500", "rows=1000", "rows=2000"),
        "cauctions": ("items=100,bids=500", "items=200,bids=1000", "items=300,bids=1500"),
        "facilities": ("customers=100", "customers=200", "customers=400"),
        "indset": ("nodes=500", "nodes=1000", "nodes=1500"),
    }.items()
    for size, parameters in zip(("small", "medium", "large"), sizes, strict=True)
}
"""Names for the sizes of Gasse et al."""
