PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test lint bench install lock

demo: install
	@$(BIN)/tcg-indices demo

# Many tests start the program, which bytecode speeds up. Two test processes fill two cores.
test: .venv/installed-dev
	$(BIN)/python -m compileall -q tcg_indices
	POLARS_MAX_THREADS=1 $(BIN)/pytest -n 2 --dist worksteal $(ARGS)

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports
	$(BIN)/mypy

bench: .venv/installed-dev .venv-peers/installed
	$(BIN)/python -m compileall -q tcg_indices
	$(BIN)/python -m benchmarks $(ARGS)

install: .venv/installed

PIP := $(BIN)/python -m pip install --quiet --disable-pip-version-check --constraint requirements.lock

.venv/installed: requirements.lock pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "tcg-indices needs Python 3.11 or later: make PYTHON=python3.12")'
	@echo "Installing into .venv (once, a minute or two)"
	@$(PYTHON) -m venv .venv
	@$(PIP) --editable .
	@touch $@

.venv/installed-dev: .venv/installed
	@echo "Installing the tools for tests"
	@$(PIP) --editable '.[dev]'
	@touch $@

# The peers have an environment of their own, so that they never change the locked versions.
.venv-peers/installed: pyproject.toml
	@echo "Installing the peers into .venv-peers (once, a few minutes)"
	@$(PYTHON) -m venv .venv-peers
	@.venv-peers/bin/python -m pip install --quiet --disable-pip-version-check --editable '.[peers]'
	@touch $@

lock:
	uv pip compile pyproject.toml --quiet --extra dev --universal --python-version 3.11 \
		--no-header --no-annotate --output-file requirements.lock
