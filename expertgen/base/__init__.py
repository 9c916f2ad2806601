"""Errors, files, limits, parameters, compilation and the version."""
