"""Families of problems, and reading users' files."""
