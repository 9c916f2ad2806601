"""Readers of MPS and LP files that use every line, or name it.

SCIP's and HiGHS's readers both skip some of what they do not understand, so neither can make that promise.
"""
