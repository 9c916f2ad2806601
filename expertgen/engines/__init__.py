"""Branch-and-bound searches that stop at each branching decision."""
