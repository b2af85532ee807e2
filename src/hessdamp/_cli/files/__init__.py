"""Readers and writers of people's own files. They know nothing of the solvers."""
