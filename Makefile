# Each target does its own set-up, in a virtual environment.
PYTHON ?= $(shell sh scripts/find_python.sh)
NEWEST_PYTHON ?= $(shell sh scripts/find_python.sh newest)
VENV ?= .venv
BIN = $(VENV)/bin
# Most installed modules are never imported. The rest keep their bytecode, for the many processes that follow.
export PIP_COMPILE = 0
unexport PYTHONDONTWRITEBYTECODE
PYTEST = -m pytest --numprocesses=auto --maxprocesses=4 --dist=loadfile

OLDEST_BIN = .venv-oldest/bin
NEWEST_BIN = .venv-newest/bin
ACROSS_VERSIONS = -m pytest tests/adaptors tests/cli tests/models tests/problem tests/project tests/results \
  tests/running tests/stan

.PHONY: demo test test-all test-exhaustive test-reseeded set-up test-oldest test-oldest-cmdstan test-newest lint cmdstan bench calibration findings notebooks docs

demo: $(VENV)/.installed
	$(BIN)/tmvn-stan demo

# Every layer, with real CmdStan chains. Stan programs build faster at O=1, and no test is timed.
test: set-up
	O=1 $(BIN)/python $(PYTEST) -m 'not long and not tooling'

# Also the long builds and runs, the library with g++ and clang, packaging, the notebooks and the browser.
test-all: test
	O=1 $(BIN)/python $(PYTEST) -m '(long or tooling) and not exhaustive'

# What CI leaves out for time.
test-exhaustive: set-up .venv-oldest/.installed
	O=1 $(BIN)/python $(PYTEST) -m exhaustive
	$(OLDEST_BIN)/python $(PYTEST) tests/adaptors -m exhaustive

# `make test` on other random streams. A test that fails here passes only by its seed.
RESEED ?= 1
test-reseeded: set-up
	O=1 $(BIN)/python $(PYTEST) -m 'not long and not tooling' --reseed=$(RESEED)

# The kernels are compiled once, on every core, so that no test waits for them.
set-up: $(VENV)/.installed
	$(MAKE) --jobs=2 cmdstan $(VENV)/.developing
	$(BIN)/tmvn-stan compile

# Two versions of Numba would overwrite each other's kernels.
test-oldest test-oldest-cmdstan: export NUMBA_CACHE_DIR = $(CURDIR)/.venv-oldest/kernels

# The versions of tests/oldest.txt, with no CmdStan.
test-oldest: .venv-oldest/.installed
	$(OLDEST_BIN)/python $(ACROSS_VERSIONS) -m 'across_versions and not (cmdstan or tooling or exhaustive)'

# The library's values and real chains on CmdStan 2.32, through CmdStanPy 1.
test-oldest-cmdstan: .venv-oldest/.installed
	CMDSTAN="$$($(OLDEST_BIN)/python scripts/install_cmdstan.py --oldest)" && export CMDSTAN && \
	  O=0 IS_OLDEST_CMDSTAN=1 EXPECTED_CMDSTANPY=1. $(OLDEST_BIN)/python -m pytest --exitfirst \
	  tests/stan/test_cmdstanpy.py::test_the_version_is_the_one_that_ci_expects \
	  tests/stan/test_cmdstanpy.py::test_the_readmes_stan_program \
	  tests/models/test_way_back.py::test_an_unedited_run_is_the_native_fit \
	  tests/stan_library/test_sources.py::test_the_library_as_one_string_compiles \
	  tests/stan_library/test_sources.py::test_the_types_of_the_library_hold \
	  tests/stan_library/test_transform.py::test_one_coordinate_matches_mpmath_in_both_tails \
	  tests/stan_library/test_probability.py::test_reference_cases

# The newest Python and dependencies. It shares its Stan executables with `test`.
test-newest:
	test -x $(NEWEST_BIN)/python || "$(NEWEST_PYTHON)" -m venv .venv-newest
	$(NEWEST_BIN)/python -m pip install --quiet --upgrade --upgrade-strategy=eager --editable '.[test,jax,pymc]' numpyro
	$(NEWEST_BIN)/python scripts/install_cmdstan.py
	O=1 EXPECTED_CMDSTANPY=2. $(NEWEST_BIN)/python $(ACROSS_VERSIONS) -m 'across_versions and not exhaustive'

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

findings: cmdstan
	$(BIN)/python -m benchmarks.findings
	$(BIN)/python -m benchmarks.coverage
	$(BIN)/python -m benchmarks.normaliser

notebooks: cmdstan $(VENV)/.developing .venv-oldest/.installed
	TQDM_DISABLE=1 $(BIN)/jupyter execute --inplace $(filter-out %pymc.ipynb,$(wildcard examples/*.ipynb))
	TQDM_DISABLE=1 $(OLDEST_BIN)/jupyter execute --inplace examples/*pymc.ipynb

docs: $(VENV)/.installed
	$(BIN)/python -m scripts.stan_library
	$(BIN)/python scripts/stan_reference.py
	$(BIN)/python scripts/readme_figure.py

$(VENV)/.installed: pyproject.toml
	test -x $(BIN)/python || "$(PYTHON)" -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

$(VENV)/.developing: $(VENV)/.installed
	$(BIN)/python -m pip install --quiet --editable '.[test,lint]'
	touch $@

.venv-oldest/.installed: pyproject.toml tests/oldest.txt
	test -x $(OLDEST_BIN)/python || "$(PYTHON)" -m venv .venv-oldest
	$(OLDEST_BIN)/python -m pip install --quiet --editable '.[test,jax,pymc]' --requirement tests/oldest.txt
	touch $@
