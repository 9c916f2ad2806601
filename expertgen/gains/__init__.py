"""Child LP values: the compiled kernel, and the LP solver as its reference and fallback."""
