# Each target does its own set-up, in a virtual environment.
PYTHON ?= $(shell sh scripts/find_python.sh)
NEWEST_PYTHON ?= $(shell sh scripts/find_python.sh newest)
VENV ?= .venv
BIN = $(VENV)/bin
# Most installed modules are never imported. The rest keep their bytecode, for the many processes that follow.
export PIP_COMPILE = 0
unexport PYTHONDONTWRITEBYTECODE
PYTEST = -m pytest --numprocesses=auto --maxprocesses=4 --dist=loadgroup

OLDEST_BIN = .venv-oldest/bin
NEWEST_BIN = .venv-newest/bin
# The tests that lean on tables, files, ArviZ and the frameworks, whose versions matter.
ACROSS_VERSIONS = tests/adaptors tests/cli tests/problem tests/results tests/project/test_release.py \
  tests/distributions/test_compare.py tests/sparse/test_vecchia.py \
  $(patsubst %,tests/models/test_%.py,bad_input dropping formulas headers imputation laboratory left_side outcomes \
    regression saving wide_choices)

.PHONY: demo test test-all test-exhaustive test-reseeded set-up test-oldest test-oldest-cmdstan test-newest lint cmdstan bench calibration findings notebooks docs

demo: $(VENV)/.installed
	$(BIN)/tmvn-stan demo

# Every layer, with real CmdStan chains. Stan programs build faster at O=1, and no test is timed.
test: set-up
	O=1 $(BIN)/python $(PYTEST) -m 'not long and not tooling'

# Also the long builds and runs, Stan 2.39 with g++ and clang, packaging, the notebooks and the browser.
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

set-up: $(VENV)/.installed
	$(MAKE) --jobs=2 cmdstan $(VENV)/.developing

# Two versions of Numba would overwrite each other's kernels.
test-oldest test-oldest-cmdstan: export NUMBA_CACHE_DIR = $(CURDIR)/.venv-oldest/kernels

# The versions of tests/oldest.txt, with no CmdStan.
test-oldest: .venv-oldest/.installed
	$(OLDEST_BIN)/python $(PYTEST) $(ACROSS_VERSIONS) -m 'not cmdstan and not tooling and not exhaustive' \
	  -k 'not compile_reaches'

# Real chains, the library and its header on CmdStan 2.27.
test-oldest-cmdstan: .venv-oldest/.installed
	CMDSTAN="$$($(OLDEST_BIN)/python scripts/oldest_cmdstan.py)" && export CMDSTAN && \
	  O=1 EXPECTED_CMDSTANPY=1. $(OLDEST_BIN)/python $(PYTEST) tests/stan/test_cmdstanpy.py \
	  tests/models/test_program.py::test_stanc_has_no_warning_and_nothing_to_reformat \
	  tests/models/test_way_back.py::test_an_unedited_run_is_the_native_fit \
	  $(patsubst %,tests/stan_library/test_%.py,censored oldest polytope probability sources student transform) -m 'cmdstan and not tooling'

# The newest Python and dependencies. It shares its Stan executables with `test`.
test-newest:
	test -x $(NEWEST_BIN)/python || "$(NEWEST_PYTHON)" -m venv .venv-newest
	$(NEWEST_BIN)/python -m pip install --quiet --upgrade --upgrade-strategy=eager --editable '.[test,jax,pymc]' numpyro
	$(NEWEST_BIN)/python scripts/install_cmdstan.py
	O=1 EXPECTED_CMDSTANPY=2. $(NEWEST_BIN)/python $(PYTEST) $(ACROSS_VERSIONS) tests/stan/test_cmdstanpy.py \
	  tests/models/test_answers.py tests/models/test_comparing.py \
	  -m 'not exhaustive' -k 'not (compile_reaches or every_model)'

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
	$(BIN)/python -m benchmarks.coverage

notebooks: cmdstan $(VENV)/.developing .venv-oldest/.installed
	TQDM_DISABLE=1 $(BIN)/jupyter execute --inplace $(filter-out %pymc.ipynb,$(wildcard examples/*.ipynb))
	$(OLDEST_BIN)/jupyter execute --inplace examples/*pymc.ipynb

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
