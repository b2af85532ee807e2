"""Unknowns and their affine expressions, and the one Problem that a sum of terms on them makes."""
