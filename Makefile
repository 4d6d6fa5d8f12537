PYTHON ?= python3
EXTRAS ?=
BIN := .venv/bin

.PHONY: demo test slow notebooks packaging docs bench

demo: .venv/core.installed
	$(BIN)/setpoint compare ded5 --solvers auto,de-sqp,de,pso --runs 5 --time-limit 3 --out out/demo

test: .venv/dev.installed $(EXTRAS:%=.venv/%.installed)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/pytest -n 2 -q -m "not slow"

slow: .venv/dev.installed
	$(BIN)/pytest -n 2 -q -m slow

notebooks: .venv/dev.installed
	$(BIN)/pytest -n 2 -q tests/slow/notebooks.py

packaging: .venv/dev.installed
	$(BIN)/pytest -q tests/slow/installing.py

docs: .venv/core.installed
	$(BIN)/python docs/generate.py

bench: .venv/dev.installed
	$(BIN)/python benchmarks/run.py $(BENCH)

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/core.installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

.venv/%.installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable '.[$*]'
	touch $@
