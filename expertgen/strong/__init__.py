"""Strong branching: many children of one node, in the kernel that suits its LP."""
