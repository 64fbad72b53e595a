PYTHON ?= python3
VENV ?= .venv
BIN := $(abspath $(VENV))/bin
INSTALL := $(BIN)/pip install --quiet --constraint constraints.txt
# Each target installs only what it needs, and these files record what the environment has.
RUNTIME := $(VENV)/.runtime
INSTALLED := $(VENV)/.installed
RESOLVER := $(VENV)/.resolver

.PHONY: demo test lint hub-test wheel-test pins-test floors-test multilingual

$(BIN)/pip:
	$(PYTHON) -m venv $(VENV)

$(RUNTIME): pyproject.toml constraints.txt | $(BIN)/pip
	$(INSTALL) --editable .
	touch $@

$(INSTALLED): pyproject.toml constraints.txt | $(BIN)/pip
	$(INSTALL) --editable ".[dev]"
	touch $@ $(RUNTIME)

$(RESOLVER): constraints.txt | $(BIN)/pip
	$(INSTALL) uv
	touch $@

demo: $(RUNTIME)
	$(BIN)/python examples/demo.py

lint: $(INSTALLED)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

test: lint
	$(BIN)/pytest --quiet --numprocesses auto --maxprocesses 4

hub-test: $(INSTALLED)
	SYNALIGN_HUB_TESTS=1 $(BIN)/pytest --quiet -m hub tests

multilingual: $(INSTALLED)
	$(BIN)/python models/multilingual/build.py

wheel-test: $(INSTALLED)
	bash scripts/test_wheel.sh $(BIN)/python

pins-test: $(RESOLVER)
	bash scripts/check_pins.sh $(BIN)/uv

floors-test: $(RESOLVER)
	bash scripts/test_floors.sh $(BIN)/uv $(abspath $(VENV))-floors
