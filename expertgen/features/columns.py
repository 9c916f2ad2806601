"""Every feature's name and place. docs/format.md defines those of a sample."""

from expertgen.base.columns import numbered

# Ecole's, for each variable and each side of a row.
VARIABLE = numbered(
    """objective is_type_binary is_type_integer is_type_implicit_integer is_type_continuous has_lower_bound
    has_upper_bound normed_reduced_cost solution_value solution_frac is_solution_at_lower_bound
    is_solution_at_upper_bound scaled_age incumbent_value average_incumbent_value is_basis_lower is_basis_basic
    is_basis_upper is_basis_zero"""
)
ROW = numbered("bias objective_cosine_similarity is_tight dual_solution_value scaled_age")


# Of each candidate, and of the tree around a node.
CANDIDATE = numbered(
    """fraction fractionality pseudocost_gain_down pseudocost_gain_up locks_down locks_up objective column_entries
    column_mean column_max tight_rows dual_weight"""
)
TREE = numbered(
    """gap relative_gap depth tree_size a0 a1 infeasible_leaves_down infeasible_leaves_up integral_leaves_down
    integral_leaves_up bounded_leaves_down bounded_leaves_up"""
)

# The tableau graph's. A basic variable has its features once for moving down and once for moving up.
BASIC = numbered(
    """is_candidate is_up is_slack is_integer distance room room_behind penalty sharp_estimate smooth_estimate capacity
    leverage long_step long_step_is_feasible long_step_violation second_step two_steps row_conflict is_infeasible
    row_excess"""
)
NONBASIC = numbered("is_slack is_integer side price is_free_of_charge reach length relevance")

# What the tableau network also sees of a candidate, for each of its children.
CLAIM = numbered("tie_claim log_claims_ahead")
CONTEXT = numbered(
    """pseudocost_gain opposite_pseudocost_gain locks opposite_locks exponent opposite_exponent child_distance
    column_entries column_mean column_max tight_rows dual_weight objective toward_incumbents gap has_gap depth
    candidates"""
)
FORMULA = numbered("a_min a_max ceiling unit")
"""The expert's score at a node: its exponents, the log gain that closes a child, and what gains are measured in."""
