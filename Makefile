PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin
# One BLAS thread for each test process, or they fight over the cores.
PYTEST = OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -q -n auto

.PHONY: setup demo test lint bench bench-scaling bench-pooled bench-space-time reproduce-spectral accuracy clean

setup: $(VENV)/installed

$(VENV)/installed: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet --editable '.[dev]'
	touch $@

demo: setup
	$(BIN)/downscale fit configs/counties.yaml --overwrite
	head -n 6 out/counties/RESULTS/Predictions_2016-07-15.csv

test: setup
	$(PYTEST)

lint: setup
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

bench: setup
	$(BIN)/python benchmarks/national.py --days 1 --days 30
	$(BIN)/python benchmarks/national.py --days 30 --locations tracts

bench-scaling: setup
	$(BIN)/python benchmarks/national.py --no-peer --days 36 --days 365
	$(BIN)/python benchmarks/national.py --no-peer --days 10 --monitors 125 --monitors 1250 --monitors 5000

bench-pooled: setup
	$(BIN)/python benchmarks/pooled.py

VARIANTS ?= 1a 2a 3a 4a 5a 1 2 3 4
bench-space-time: setup
	$(BIN)/python benchmarks/space_time.py $(VARIANTS)

DATA_SETS ?= 100
reproduce-spectral: setup
	$(BIN)/python reproduce/spectral.py --data-sets $(DATA_SETS) --output build/reproduce/spectral

reproduce-space-time: setup
	$(BIN)/python reproduce/space_time.py --output build/reproduce/space_time

accuracy: setup
	$(BIN)/python benchmarks/accuracy.py

clean:
	rm -rf build dist out
