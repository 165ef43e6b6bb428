PYTHON ?= python3
BIN := .venv/bin
# Runs every benchmark named, and fails at the end if any has.
each = status=0; for name in $(1); do $(BIN)/python -m benchmarks $$name || status=1; done; exit $$status

.PHONY: demo test lint bench papers accuracy soak reference lock coverage

demo: .venv/run
	$(BIN)/twin demo

test: .venv/dev
	$(BIN)/python -m compileall -q twin connectors
	$(BIN)/pytest -n 3 --dist loadfile

coverage: .venv/dev
	$(BIN)/coverage run -m pytest -n 3 --dist loadfile
	$(BIN)/coverage combine --quiet
	$(BIN)/coverage report --skip-covered

lint: .venv/dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/deptry .
	npx --yes @biomejs/biome@2.6.11 ci --error-on-warnings

bench: .venv/dev
	$(call each,"speed $(PEERS)" waiting random_plants solving soak.ingest)

papers: .venv/dev
	$(call each,$(addprefix papers.,urban varhelyi stachura you kim))

accuracy: .venv/dev
	$(call each,$(addprefix accuracy.,bare backtests changes rain warnings examples thinned hourly faults advice misdescribed studies balances causes digester))

soak: .venv/dev
	$(call each,$(addprefix soak.,outages senders fuzzing year decade importing size))

reference: .venv/dev
	$(BIN)/python docs/reference.py > docs/reference.md

# The newest versions that pyproject.toml allows, for every system and Python.
lock: .venv/dev
	$(BIN)/uv pip compile pyproject.toml --quiet --upgrade --all-extras --universal --python-version 3.11 \
		--no-annotate --custom-compile-command "make lock" --output-file requirements.lock

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/run: pyproject.toml requirements.lock | $(BIN)/python
	$(BIN)/pip install --quiet --constraint requirements.lock --editable .
	touch $@

.venv/dev: pyproject.toml requirements.lock | $(BIN)/python
	$(BIN)/pip install --quiet --constraint requirements.lock --editable '.[dev]'
	touch $@ .venv/run
