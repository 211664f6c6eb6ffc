# Each target does its own set-up, in a virtual environment.
PYTHON ?= $(shell sh scripts/find_python.sh)
NEWEST_PYTHON ?= $(shell sh scripts/find_python.sh newest)
VENV ?= .venv
BIN = $(VENV)/bin
PYTEST = -m pytest --numprocesses=auto --maxprocesses=4 --dist=loadgroup

NEWEST_BIN = .venv-newest/bin
ADAPTORS_BIN = .venv-adaptors/bin

.PHONY: demo test test-tooling test-oldest test-newest test-adaptors lint cmdstan bench calibration findings notebooks docs

demo: $(VENV)/.installed
	$(BIN)/tmvn-stan demo

# Stan programs build faster at O=1, and no test is timed.
test: cmdstan $(VENV)/.developing
	O=1 $(BIN)/python $(PYTEST) -m 'not tooling'

# Stan 2.39 with g++ and clang, packaging, the notebooks and the browser.
test-tooling: cmdstan $(VENV)/.developing
	O=1 $(BIN)/python $(PYTEST) -m tooling

# The library, its header and the compiler's wrapper on CmdStan 2.27.
test-oldest: $(VENV)/.developing
	CMDSTAN="$$($(BIN)/python scripts/oldest_cmdstan.py)" && export CMDSTAN && O=1 $(BIN)/python $(PYTEST) \
	  tests/stan tests/stan_library -m 'cmdstan and not tooling' -k 'not test_examples and not killed'

# The newest Python and dependencies, CmdStanPy 2 among them. It shares its Stan executables with `test`.
test-newest:
	test -x $(NEWEST_BIN)/python || "$(NEWEST_PYTHON)" -m venv .venv-newest
	$(NEWEST_BIN)/python -m pip install --quiet --upgrade --upgrade-strategy=eager --editable '.[test,jax,pymc]' numpyro
	$(NEWEST_BIN)/python scripts/install_cmdstan.py
	O=1 EXPECTED_CMDSTANPY=2. $(NEWEST_BIN)/python $(PYTEST) tests/[a-z]*/ -m 'not tooling' -k 'not stan_library'

# JAX, and the oldest major version of PyMC. test-newest has the newest of both.
test-adaptors: .venv-adaptors/.installed
	$(ADAPTORS_BIN)/python $(PYTEST) tests/adaptors

lint: $(VENV)/.developing
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --cache-dir=.import_linter_cache

cmdstan: $(VENV)/.installed
	$(BIN)/python scripts/install_cmdstan.py

# SUITES picks some of those that benchmarks/__main__.py lists.
bench: cmdstan
	$(BIN)/python -m pip install --quiet --editable '.[bench]'
	$(BIN)/python -m benchmarks $(SUITES)

calibration: cmdstan
	$(BIN)/python -m benchmarks.calibration

findings: $(VENV)/.installed
	$(BIN)/python -m benchmarks.findings

notebooks: cmdstan $(VENV)/.developing .venv-adaptors/.installed
	$(BIN)/jupyter execute --inplace $(filter-out %pymc.ipynb,$(wildcard examples/*.ipynb))
	$(ADAPTORS_BIN)/jupyter execute --inplace examples/*pymc.ipynb

docs: $(VENV)/.installed
	$(BIN)/python scripts/stan_reference.py
	$(BIN)/python scripts/stan_library.py
	$(BIN)/python scripts/readme_figure.py

$(VENV)/.installed: pyproject.toml
	test -x $(BIN)/python || "$(PYTHON)" -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

$(VENV)/.developing: $(VENV)/.installed
	$(BIN)/python -m pip install --quiet --editable '.[test,lint]'
	touch $@

.venv-adaptors/.installed: pyproject.toml
	test -x $(ADAPTORS_BIN)/python || "$(PYTHON)" -m venv .venv-adaptors
	$(ADAPTORS_BIN)/python -m pip install --quiet --editable '.[test,jax,pymc]' 'pymc<6' numpyro
	touch $@
