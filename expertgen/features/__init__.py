"""The bipartite graph, candidate features, tree features, and the tableau graph."""
