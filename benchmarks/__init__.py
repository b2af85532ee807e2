"""Run each from the project's root, for example `python -m benchmarks.sparse_models lasso`."""
