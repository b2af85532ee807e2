"""Sparse models by a working-set proximal Newton method. Its loops are in `_native/working_set.pyx`."""
