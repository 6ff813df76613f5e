PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin
# One BLAS thread for each test process, or they fight over the cores.
PYTEST = OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -q -n auto --dist worksteal

.PHONY: setup lock demo test test-slow lint accuracy clean
.PHONY: bench bench-scaling bench-fusion bench-people bench-reading bench-standards bench-release bench-report bench-posterior profile bench-space-time bench-species bench-fourth-highest
.PHONY: reproduce reproduce-spectral reproduce-space-time reproduce-species reproduce-fourth-highest

setup: $(VENV)/installed

$(VENV)/installed: pyproject.toml requirements.lock
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet --constraint requirements.lock --editable '.[dev]'
	touch $@

lock:
	uv pip compile --quiet --universal --python-version 3.11 --all-extras --no-annotate $(UPGRADE) \
		--custom-compile-command 'make lock' pyproject.toml --output-file requirements.lock

demo: setup
	$(BIN)/downscale fit configs/counties.yaml --overwrite --set output.report=true
	head -n 6 out/counties/RESULTS/Predictions_2016-07-15.csv

test: setup
	$(PYTEST) -m "not slow"

test-slow: setup
	$(PYTEST) -m slow

lint: setup
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

accuracy: setup
	$(BIN)/python benchmarks/accuracy.py
	$(BIN)/python benchmarks/fusion_accuracy.py
	$(BIN)/python benchmarks/species_accuracy.py

bench: setup
	$(BIN)/python benchmarks/national.py --days 1 --days 30
	$(BIN)/python benchmarks/national.py --days 30 --locations tracts

bench-scaling: setup
	$(BIN)/python benchmarks/national.py --no-peer --days 10 --monitors 125 --monitors 1250 --monitors 5000

bench-fusion: setup
	$(BIN)/pip install --quiet gpboost
	$(BIN)/python benchmarks/fusion.py

bench-people: setup
	$(BIN)/python benchmarks/people.py

bench-reading: setup
	$(BIN)/python benchmarks/reading.py

bench-standards: setup
	$(BIN)/python benchmarks/standards.py

bench-release: setup
	$(BIN)/python benchmarks/speed.py

bench-posterior: setup
	$(BIN)/python benchmarks/posterior.py

bench-report: setup
	$(BIN)/python benchmarks/report.py

profile: setup
	$(BIN)/python benchmarks/shares.py

VARIANTS ?= 1a 2a 3a 4a 5a 1 2 3 4
bench-space-time: setup
	$(BIN)/python benchmarks/space_time.py $(VARIANTS)

bench-species: setup
	$(BIN)/python benchmarks/species.py

bench-fourth-highest: setup
	$(BIN)/python benchmarks/fourth_highest.py

# Each reproduction is remade only if its script, the package or its data have changed.
DATA_SETS ?= 100
REPRODUCED = build/reproduce/$(if $(DOWNSCALER_REAL_DATA),real,synthetic)
SPECTRAL = build/reproduce/spectral_$(DATA_SETS)/tables.md
SOURCES := $(shell find downscaler -name '*.py') reproduce/common.py
REAL_DATA := $(if $(DOWNSCALER_REAL_DATA),$(wildcard $(DOWNSCALER_REAL_DATA)/*/*.csv))

reproduce: reproduce-space-time reproduce-species reproduce-fourth-highest reproduce-spectral

reproduce-spectral: $(SPECTRAL)
reproduce-space-time: $(REPRODUCED)/space_time/tables.md
reproduce-species: $(REPRODUCED)/species/tables.md
reproduce-fourth-highest: $(REPRODUCED)/fourth_highest/tables.md
reproduce-spectral reproduce-space-time reproduce-species reproduce-fourth-highest:
	@cat $<

$(SPECTRAL): reproduce/spectral.py reproduce/spectral_designs.py $(SOURCES) | $(VENV)/installed
	$(BIN)/python $< --data-sets $(DATA_SETS) --output $(@D)

$(REPRODUCED)/%/tables.md: reproduce/%.py $(SOURCES) $(REAL_DATA) | $(VENV)/installed
	$(BIN)/python $< --output $(@D)

clean:
	rm -rf build dist out
