PYTHON ?= python3
BIN := .venv/bin

.PHONY: run test lint bench experiments

run: .venv/.installed
	$(BIN)/daskmc price experiments/jobs/asian.toml

test: .venv/.installed
	$(BIN)/pytest -q -n 2 --dist loadfile

lint: .venv/.installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache --no-logo

bench: .venv/.installed
	$(BIN)/pip install -q -e ".[bench]"
	$(BIN)/python -m experiments.benchmarks

experiments: .venv/.installed
	$(BIN)/python -m experiments

.venv/.installed: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/pip install -q -e ".[dev]"
	touch $@
