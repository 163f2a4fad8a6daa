PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test test-all lint bench install lock wheels

demo: install
	@$(BIN)/tcg-indices demo

# Many tests start the program, which bytecode speeds up. Two test processes fill two cores.
test: CHOSEN := not long
test test-all: .venv/installed-dev
	$(BIN)/python -m compileall -q tcg_indices
	POLARS_MAX_THREADS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -n 2 --dist worksteal -m '$(CHOSEN)' $(ARGS)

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
	@$(PYTHON) -c 'import sys; sys.exit(0 if (3, 11) <= sys.version_info < (3, 15) else "tcg-indices needs Python 3.11 to 3.14: make PYTHON=python3.12")'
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

# Fails unless the lock has a wheel of every dependency for each system and Python that we claim.
# On macOS, Dagster's watchdog has none for Python 3.14.
wheels:
	@for target in $(TARGETS); do \
		echo $$target; \
		MACOSX_DEPLOYMENT_TARGET=14.0 uv pip compile pyproject.toml --quiet --only-binary :all: \
			--constraint requirements.lock --python-platform $${target%@*} \
			--python-version $${target#*@} >/dev/null || exit 1; \
	done

SYSTEMS := x86_64-manylinux_2_28 aarch64-manylinux_2_28 x86_64-pc-windows-msvc
MACS := x86_64-apple-darwin aarch64-apple-darwin
TARGETS := $(foreach python,3.11 3.12 3.13,$(addsuffix @$(python),$(SYSTEMS) $(MACS))) \
	$(addsuffix @3.14,$(SYSTEMS))
