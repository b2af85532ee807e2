"""Factorisations and Krylov methods. They know matrices and products, and nothing of problems."""
