"""The solvers, and the table that chooses among them."""
