PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test lint bench papers accuracy soak reference

demo: .venv/run
	$(BIN)/twin demo

test: .venv/dev
	$(BIN)/pytest -n 2 --dist loadfile

lint: .venv/dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: .venv/dev
	$(BIN)/python -m benchmarks.speed $(PEERS)
	$(BIN)/python -m benchmarks.random_plants

papers: .venv/dev
	for paper in urban varhelyi stachura you kim; do $(BIN)/python -m benchmarks.papers.$$paper || exit 1; done

accuracy: .venv/dev
	for study in backtests thinned hourly faults advice; do $(BIN)/python -m benchmarks.accuracy.$$study || exit 1; done

soak: .venv/dev
	for study in outages year ingest decade importing; do $(BIN)/python -m benchmarks.soak.$$study || exit 1; done

reference: .venv/dev
	$(BIN)/python docs/reference.py > docs/reference.md

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/run: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --editable .
	touch $@

.venv/dev: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --editable '.[dev]'
	touch $@ .venv/run
