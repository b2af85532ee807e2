"""Total variation with the squared loss, where the structure of A allows a direct route."""
