"""The node and its LP, leaves and pseudocosts."""
