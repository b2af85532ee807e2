"""Interior-point methods: PIQP, Clarabel, and our own for dense and banded matrices."""
