PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/pip install -q --no-compile -e
# Left to pip, this takes longer than the install, since it uses one core and includes the dependencies' own tests.
BYTE_COMPILE := $(BIN)/python -W ignore -m compileall -qq -j 0 -x /tests/ .venv/lib daskmc || true

.PHONY: run test test-slow lint docs bench experiments

run: .venv/.run
	$(BIN)/daskmc price experiments/jobs/phoenix.toml
	$(BIN)/daskmc price experiments/jobs/asian.toml

test: .venv/.dev
	$(BIN)/pytest -q -n 2 --dist worksteal -m "not slow"

test-slow: .venv/.dev
	$(BIN)/pytest -q -n 2 --dist worksteal -m slow

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache --no-logo

docs: .venv/.docs
	$(BIN)/mkdocs build --strict

bench: .venv/.bench
	$(BIN)/python -m experiments.benchmarks

experiments: .venv/.dev
	$(BIN)/python -m experiments

$(BIN)/pip:
	$(PYTHON) -m venv .venv

.venv/.run: pyproject.toml | $(BIN)/pip
	$(INSTALL) .
	@$(BYTE_COMPILE)
	@touch $@

.venv/.dev .venv/.docs .venv/.bench: .venv/.%: pyproject.toml | $(BIN)/pip
	$(INSTALL) ".[$*]"
	@$(BYTE_COMPILE)
	@touch $@
