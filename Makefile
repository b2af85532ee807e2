PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test lint docs bench-setup bench

demo: .venv/.has-package
	$(BIN)/hessdamp demo --force

test: .venv/.has-test
	$(BIN)/pytest -q -n 2

lint: .venv/.has-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

docs: .venv/.has-docs
	$(BIN)/mkdocs build --strict

# adelie asks for NumPy 1, but runs on 2.
bench-setup: .venv/.has-bench
	$(BIN)/python -m pip install --quiet --no-deps adelie

bench: bench-setup
	$(BIN)/python -m benchmarks --data "$(DATA)" $(JOBS)

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.has-package: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

.venv/.has-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	touch $@
