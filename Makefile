PYTHON ?= python3
BIN := .venv/bin
SOURCE := ossmf broker workers simulator monitoring
PYTEST := OPENBLAS_NUM_THREADS=1 $(BIN)/pytest --dist=loadfile
FIRST ?= 1
LAST ?= 20

.PHONY: demo test test-slow test-seeds lint docs bench clean

demo: .venv/product
	$(BIN)/ossmf demo

test: .venv/tools
	$(PYTEST) --numprocesses=auto --maxprocesses=4 -m 'not slow'

# These wait for much of their time, so even two cores serve three.
test-slow: .venv/tools
	$(PYTEST) --numprocesses=3 -m slow

# Runs the core's tests under each seed from FIRST to LAST.
test-seeds: .venv/tools
	$(BIN)/python tests/sweep_seeds.py $(FIRST) $(LAST) tests/core

lint: .venv/tools
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports --no-logo
	$(BIN)/mypy --strict $(SOURCE)
	$(BIN)/mypy --strict --platform win32 --cache-dir .mypy_cache/win32 $(SOURCE)

# A broken link or anchor fails the build. It starts afresh, since Sphinx checks only the pages that it reads.
docs: .venv/tools
	rm -rf build/manual build/doctrees
	$(BIN)/python -m sphinx --quiet --fail-on-warning --conf-dir docs --doctree-dir build/doctrees . build/manual
	@echo "The manual is in build/manual/index.html"

bench: .venv/tools
	$(BIN)/python benchmarks/library_speed.py
	$(BIN)/python benchmarks/service_speed.py

clean:
	rm -rf .venv build dist *.egg-info

.venv/product: pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "ossmf needs Python 3.11 or later: try make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv
	@echo "Installing ossmf and what it needs into .venv; this takes a minute."
	$(BIN)/pip install --quiet --editable .
	@touch $@

.venv/tools: .venv/product
	$(BIN)/pip install --quiet --editable '.[dev,bench]'
	@touch $@
