PYTHON ?= python3
BIN := .venv/bin
READY := .venv/.ready

.PHONY: demo test lint test-install test-slow papers bench docs clean

demo: $(READY)
	@$(BIN)/rto-sim demo

test: $(READY)
	$(BIN)/pytest -n 2 -q

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

test-install: $(READY)
	$(BIN)/pytest -q -m install

test-slow: $(READY)
	$(BIN)/pytest -n 2 -q -m slow

papers: $(READY)
	@$(BIN)/rto-sim papers

bench: $(READY)
	$(BIN)/pip install --quiet --editable '.[bench]'
	@$(BIN)/rto-sim bench

docs: $(READY)
	$(BIN)/python docs/make_reference.py

clean:
	rm -rf .venv dist build

$(READY): pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or newer is needed: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --editable '.[dev]'
	@touch $@
