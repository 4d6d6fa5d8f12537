PYTHON ?= python3
EXTRAS ?=
BIN := .venv/bin
FLOORS := .venv/floors
CORE_TESTS := tests/core/test_program.py tests/core/test_solvers.py tests/data/test_series.py \
	tests/data/test_pandas.py tests/data/test_timed.py tests/exact tests/exchange tests/release

.PHONY: demo test slow notebooks refresh-notebooks packaging floors docs pictures site bench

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

refresh-notebooks: .venv/dev.installed
	$(BIN)/python notebooks/refresh.py

packaging: .venv/dev.installed
	$(BIN)/pytest -q tests/slow/installing.py

# The core tests, on the oldest release of each dependency that pyproject.toml allows.
floors: $(FLOORS)/installed
	$(FLOORS)/bin/pytest -n 2 -q -m "not slow" -W ignore::DeprecationWarning $(CORE_TESTS)

docs: .venv/core.installed
	$(BIN)/python docs/generate.py

pictures: .venv/core.installed
	$(BIN)/python docs/pictures.py

site: .venv/docs.installed
	$(BIN)/mkdocs build --strict

bench: .venv/dev.installed
	$(BIN)/python benchmarks/run.py $(BENCH)

$(BIN)/python:
	$(PYTHON) -m venv .venv

$(FLOORS)/installed: pyproject.toml | $(BIN)/python
	$(PYTHON) -m venv --clear $(FLOORS)
	$(FLOORS)/bin/python -m pip install --quiet --editable . hypothesis pytest pytest-xdist \
		$$($(BIN)/python tests/slow/floors.py)
	touch $@

.venv/core.installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

.venv/%.installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable '.[$*]'
	touch $@
