PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
BENCHMARK_VENV ?= .venv-benchmarks
QUICK_TESTS := tests/unit tests/solver tests/verify tests/hosts/test_scipy*.py tests/paper/test_paper_runs.py \
	tests/storage/test_other_releases.py tests/storage/test_pickles.py tests/storage/test_revision.py

.PHONY: demo test quick lint benchmark

demo: $(VENV)/installed
	$(BIN)/python examples/demo.py

test: $(VENV)/installed
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest -q -n 2

quick: $(VENV)/installed
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest -q -n 2 -m "not slow" $(QUICK_TESTS)

lint: $(VENV)/installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

benchmark: $(BENCHMARK_VENV)/installed
	$(BENCHMARK_VENV)/bin/python -m benchmarks $(ARGS)

$(BENCHMARK_VENV)/installed: pyproject.toml benchmarks/requirements.txt
	$(PYTHON) -m venv $(BENCHMARK_VENV)
	$(BENCHMARK_VENV)/bin/python -m pip install --quiet --editable ".[optuna,nevergrad,matplotlib]" -r benchmarks/requirements.txt
	touch $@

$(VENV)/installed: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --editable ".[dev]"
	touch $@
