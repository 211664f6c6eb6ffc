# Each target does its own set-up, in a virtual environment.
PYTHON ?= $(shell sh scripts/find_python.sh)
NEWEST_PYTHON ?= $(shell sh scripts/find_python.sh newest)
VENV ?= .venv
BIN = $(VENV)/bin
PYTEST = -m pytest --numprocesses=auto --maxprocesses=4 --dist=loadfile

.PHONY: demo test test-newest lint cmdstan bench calibration findings notebooks docs

demo: $(VENV)/.installed
	$(BIN)/tmvn-stan demo

test: cmdstan $(VENV)/.developing
	$(BIN)/python $(PYTEST)

# The newest dependencies, whose CmdStanPy cannot drive the pinned CmdStan.
test-newest:
	test -x .venv-newest/bin/python || "$(NEWEST_PYTHON)" -m venv .venv-newest
	.venv-newest/bin/python -m pip install --quiet --upgrade --upgrade-strategy=eager --editable '.[test]'
	.venv-newest/bin/python $(PYTEST) -m 'not cmdstan and not tooling'

lint: $(VENV)/.developing
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --cache-dir=.import_linter_cache

cmdstan: $(VENV)/.installed
	$(BIN)/python scripts/install_cmdstan.py

# SUITES picks some of: samplers nuts probability rows resources probit
bench: cmdstan
	$(BIN)/python -m pip install --quiet --editable '.[bench]'
	$(BIN)/python -m benchmarks $(SUITES)

calibration: cmdstan
	$(BIN)/python -m benchmarks.calibration

findings: $(VENV)/.installed
	$(BIN)/python -m benchmarks.findings

notebooks: cmdstan $(VENV)/.developing
	$(BIN)/jupyter execute --inplace examples/*.ipynb

docs: $(VENV)/.installed
	$(BIN)/python scripts/stan_reference.py
	$(BIN)/python scripts/readme_figure.py

$(VENV)/.installed: pyproject.toml
	test -x $(BIN)/python || "$(PYTHON)" -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

$(VENV)/.developing: $(VENV)/.installed
	$(BIN)/python -m pip install --quiet --editable '.[test,lint]'
	touch $@
