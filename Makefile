PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
OLDEST := .venv-oldest

.PHONY: demo test test-slow test-long test-oldest lint docs

demo: $(VENV)/.product
	$(BIN)/pint-optstat run testdata/demo --offline --pair-covariance --out demo-report

# Many tests start the command, which would compile the package anew wherever Python may not store what it compiles.
test: $(VENV)/.tests
	$(BIN)/python -m compileall -q pint_optstat
	$(BIN)/python -m pytest -n auto --dist worksteal -m "not slow"

test-slow: $(VENV)/.tests
	$(BIN)/python -m pytest -n auto --dist worksteal -m "slow and not long"

test-long: $(VENV)/.tests
	$(BIN)/python -m pytest -n auto --dist worksteal -m long

# The tests that need no public data and meet the libraries most closely, at the lower bounds of pyproject.toml.
test-oldest: $(OLDEST)/.tests
	PINT_OPTSTAT_DATA= $(OLDEST)/bin/python -m pytest -n auto --dist worksteal -m "not slow" \
		tests/adapters tests/engine tests/noise tests/statistics tests/report

lint: $(VENV)/.tests
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: $(VENV)/.tests
	$(BIN)/mkdocs build --strict

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.product: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

$(VENV)/.tests: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable '.[test,docs]'
	@# The tests need only the pure-Python parts of these two, whose own dependencies would need a compiler and SuiteSparse.
	$(BIN)/python -m pip install --quiet --no-deps ceffyl enterprise-pulsar
	touch $@

$(OLDEST)/.tests: pyproject.toml
	$(PYTHON) -m venv $(OLDEST)
	$(OLDEST)/bin/python -m pip install --quiet --no-compile --editable '.[feather,hdf5]' pytest pytest-xdist hypothesis \
		'astropy==6.1.*' 'numpy==2.0.*' 'scipy==1.13.*' 'matplotlib==3.8.*' 'llvmlite==0.45.*' \
		'pyerfa==2.0.1.4' 'cloudpickle==3.0.*' 'loguru==0.7.0' 'threadpoolctl==3.5.*' 'tqdm==4.66.*' 'platformdirs==3.0.*' \
		'filelock==3.20.*' 'lazy-loader==0.4' 'astropy-healpix==1.0.3'
	touch $@
