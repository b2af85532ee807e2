"""The public functions. Each checks its input and builds a Problem."""
