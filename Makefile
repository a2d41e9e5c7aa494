# Every target sets up what it needs in .venv, so only Python 3.11 or later and make are required.
PYTHON ?= python3
VENV ?= .venv
RUN = $(VENV)/bin/python
INSTALL = $(RUN) -m pip install --quiet --disable-pip-version-check

# The matrices here are small, so BLAS threads only get in the way of parallel workers.
export OMP_NUM_THREADS = 1
export OPENBLAS_NUM_THREADS = 1

.PHONY: demo test test-slow lint notebooks docs installed oldest bench study

demo: $(VENV)/.base
	@$(RUN) docs/demo.py

test: $(VENV)/.test
	$(RUN) -m pytest -q -n auto --maxprocesses 4

test-slow: $(VENV)/.test
	$(RUN) -m pytest -q -n auto --maxprocesses 4 -m slow

lint: $(VENV)/.dev
	$(RUN) -m ruff check .
	$(RUN) -m ruff format --check .
	$(RUN) -m mypy

notebooks: $(VENV)/.dev
	$(RUN) -m tests.run_notebooks $(ARGS)

docs: $(VENV)/.dev
	NO_MKDOCS_2_WARNING=1 $(RUN) -m mkdocs build --strict --config-file .mkdocs.yml

installed: $(VENV)/.dev
	$(RUN) -m tests.run_installed

oldest:
	$(PYTHON) -m venv .venv-oldest
	.venv-oldest/bin/python -m pip install --quiet --constraint tests/oldest.txt -e ".[test]"
	.venv-oldest/bin/python -m pytest -q -n auto --maxprocesses 4 -m ""

bench: $(VENV)/.test
	$(RUN) -m tests.benchmarks $(ARGS)

study: $(VENV)/.test
	$(RUN) -m tests.studies $(ARGS)

$(VENV)/.base: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(INSTALL) -e .
	@touch $@

$(VENV)/.test $(VENV)/.dev: $(VENV)/.%: $(VENV)/.base
	$(INSTALL) -e ".[$*]"
	@touch $@
