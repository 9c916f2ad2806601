"""Trains a scorer by policy gradient, on the trees that it builds in our own search."""
