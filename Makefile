PYTHON ?= python3
BIN := .venv/bin
PIP := $(BIN)/python -m pip install --quiet
SETUP := $(BIN)/python setup.py --quiet
PYTEST := $(BIN)/pytest -q -n 2

.PHONY: build demo test check-memory check-bounds check-address lint docs bench-setup bench
.NOTPARALLEL:

# Compiles only the modules whose sources have changed.
build: .venv/.has-package
	$(SETUP) build_ext --inplace

demo: build
	$(BIN)/hessdamp demo --force

test: .venv/.has-test build
	$(PYTEST) $(ARGS)

check-memory: check-bounds check-address

# A loop that cannot raise only prints its IndexError.
check-bounds: CHECKED = $(PYTEST) -W error::pytest.PytestUnraisableExceptionWarning

# The sanitizer needs the C++ library from the start, and pytest's usual capture would swallow its report.
check-address: CHECKED = \
	LD_PRELOAD="$$($(CC) -print-file-name=libasan.so) $$($(CC) -print-file-name=libstdc++.so.6)" \
	ASAN_OPTIONS=detect_leaks=0:allocator_may_return_null=1 PYTHONMALLOC=malloc $(PYTEST) --capture=sys

check-bounds check-address: check-%: .venv/.has-test
	if [ -d build/$* ]; then find build/$* -name '*.py' -delete; fi
	HESSDAMP_CHECKS=$* $(SETUP) build --build-base build/$* --build-lib build/$*/lib
	PYTHONPATH="$(CURDIR)/build/$*/lib" $(CHECKED) $(ARGS)

# cython-lint looks for pycodestyle on the PATH.
lint: .venv/.has-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	PATH="$(CURDIR)/$(BIN):$$PATH" cython-lint src/hessdamp/_native/*.pyx src/hessdamp/_native/*.px[di]
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

docs: .venv/.has-docs
	$(BIN)/mkdocs build --strict

# adelie asks for NumPy 1, but runs on 2.
bench-setup: .venv/.has-bench build
	$(PIP) --no-deps adelie

bench: bench-setup
	$(BIN)/python -m benchmarks --data "$(DATA)" $(JOBS)

$(BIN)/python:
	$(PYTHON) -m venv .venv

# The tools of the build stay in .venv, for the next one.
.venv/.has-tools: pyproject.toml | $(BIN)/python
	$(PIP) --upgrade setuptools
	$(BIN)/python -Bc "import setup; print(*setup.requirements(), sep='\n')" > .venv/tools.txt
	$(PIP) --requirement .venv/tools.txt
	touch $@

.venv/.has-package: .venv/.has-tools
	$(PIP) --no-build-isolation --editable .
	touch $@

.venv/.has-%: .venv/.has-package
	$(PIP) --no-build-isolation --editable ".[$*]"
	touch $@
