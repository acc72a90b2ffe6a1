PYTHON ?= python3
CORES ?= all
PROCESSES ?= auto
TESTS ?=
BIN := .venv/bin
INSTALLED := .venv/.installed
OFFLINE := $(if $(wildcard wheels/*.whl),--no-index --find-links wheels)

.PHONY: run test lint pytest docs install benchmark settings wheels

run: $(INSTALLED)  ## make run CONFIG=my.yaml for your own data
	$(BIN)/prodflow run --cores $(CORES) $(if $(CONFIG),--configfile "$(CONFIG)")

test: lint pytest

lint: $(INSTALLED)-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

pytest: $(INSTALLED)-dev
	$(BIN)/pytest -n $(PROCESSES) --maxprocesses 4 --dist loadfile --no-loadscope-reorder -q -m "$(TESTS)"

docs: $(INSTALLED)-dev  ## run the manual's examples, and write it as a site to build/docs/
	PYTHONPATH=tools $(BIN)/python -m docsite

install: $(INSTALLED)

wheels:  ## fetch all that `make install` needs into wheels/, for a machine without a network
	rm -rf build/wheels
	$(PYTHON) -m pip wheel --quiet --wheel-dir build/wheels --constraint requirements.txt . hatchling editables
	rm -rf wheels
	mv build/wheels wheels

benchmark: $(INSTALLED)-dev
	$(BIN)/python benchmarks/run.py $(ONLY)

settings: $(INSTALLED)  ## rewrite config/README.md and the schema from the typed settings, and the version in CITATION.cff
	$(BIN)/python -m prodflow.pipeline.reference

$(INSTALLED): requirements.txt pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "prodflow needs Python 3.11 or later: make PYTHON=python3.11")'
	test -x $(BIN)/python || $(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet $(OFFLINE) --constraint requirements.txt --editable .
	@$(BIN)/python -m compileall -q src
	@touch $@

$(INSTALLED)-dev: $(INSTALLED)
	$(BIN)/python -m pip install --quiet --constraint requirements.txt --editable '.[dev,docs,tutorial]'
	@touch $@
