# Each target makes its own environment in .venv the first time.
PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test lint bench

demo: .venv/installed
	$(BIN)/station demo

# Many tests wait for a server or a clock, so there are more workers than cores.
test: .venv/installed-dev
	tests/get-servers.sh
	$(BIN)/pytest -n $$(($$(nproc) + 2)) --dist loadfile --no-loadscope-reorder

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# Each benchmark can also be run alone, as `python -m benchmarks.NAME`.
bench: .venv/installed-dev
	$(BIN)/pip install --quiet --disable-pip-version-check --editable '.[bench]'
	tests/get-servers.sh
	$(BIN)/python -m compileall -q station drivers
	set -e; for name in reprocess importing live footprint backup dashboard influxdb upgrade; do \
		$(BIN)/python -m benchmarks.$$name; done

.venv/installed: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --disable-pip-version-check --editable .
	touch $@

.venv/installed-dev: .venv/installed
	$(BIN)/pip install --quiet --disable-pip-version-check --editable '.[dev]'
	touch $@
