PYTHON ?= python3
NEWEST_PYTHON ?= python3.14
BIN := .venv/bin
READY := .venv/.ready
# An idle worker takes tests from the other, since their lengths differ widely.
PYTEST := $(BIN)/pytest -q -n 2 --dist worksteal

.PHONY: demo test lint test-install test-slow test-interop test-browser test-versions test-systemd soak sequences pins papers bench docs clean

demo: $(READY)
	@$(BIN)/rto-sim demo restless-reactor

test: $(READY)
	$(PYTEST)

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

test-install: $(READY)
	$(PYTEST) -m install

test-slow: $(READY)
	$(PYTEST) -m slow

test-interop: $(READY)
	cd tests/interop && npm ci --ignore-scripts --no-audit --no-fund --silent
	$(PYTEST) -m interop

test-browser: $(READY)
	$(PYTEST) -m browser

# The quick suite with each dependency at its lower bound, and with the latest of each on the newest Python.
test-versions: $(READY)
	$(BIN)/pip install --quiet uv
	$(BIN)/uv venv --quiet --clear --python $(PYTHON) build/lowest
	$(BIN)/uv pip install --quiet --python build/lowest --resolution lowest-direct --editable '.[fmu]'
	$(BIN)/uv pip freeze --quiet --python build/lowest --exclude-editable > build/lowest.txt
	$(BIN)/uv pip install --quiet --python build/lowest --constraint build/lowest.txt --editable '.[test]'
	build/lowest/bin/pytest -q -n 2 --dist worksteal
	$(BIN)/uv venv --quiet --clear --python $(NEWEST_PYTHON) build/newest
	$(BIN)/uv pip install --quiet --python build/newest --editable '.[test]'
	build/newest/bin/pytest -q -n 2 --dist worksteal

test-systemd: $(READY)
	$(BIN)/pytest -q -m systemd

soak: $(READY)
	$(BIN)/rto-sim soak --days 1.5 --faults 36
	$(BIN)/rto-sim soak gateway-reactor --days 1.5 --faults 36

sequences: $(READY)
	$(PYTEST) -m '' -k test_over_random_sequences

pins:
	rm -rf build/pins && $(PYTHON) -m venv build/pins && build/pins/bin/pip install --quiet .
	(echo '# The versions that the installer uses, for Python 3.11. `make pins` renews them.'; \
	 build/pins/bin/pip freeze --exclude rto-service) > deploy/requirements.txt

papers: $(READY)
	@$(BIN)/rto-sim papers

bench: $(READY)
	$(BIN)/pip install --quiet --editable '.[bench]'
	@$(BIN)/rto-sim bench

docs: $(READY)
	$(BIN)/python docs/make_reference.py
	$(BIN)/python docs/make_picture.py

clean:
	rm -rf .venv dist build

$(READY): pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or newer is needed: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --editable '.[dev]'
	@touch $@
