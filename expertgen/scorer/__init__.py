"""A small compiled network that corrects the ranking of a policy. `improve` trains it."""
