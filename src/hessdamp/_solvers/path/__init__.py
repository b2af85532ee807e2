"""Whole l1 and elastic-net paths in compiled loops."""
