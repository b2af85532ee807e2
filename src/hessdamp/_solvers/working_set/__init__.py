"""Sparse models on an explicit matrix: solve on a few columns, and certify on all of them."""
