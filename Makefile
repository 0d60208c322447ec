SYSTEM_PYTHON ?= python3
VENV ?= .venv
PYTHON := $(VENV)/bin/python
INSTALL := $(PYTHON) -m pip install --quiet --disable-pip-version-check --editable

# One worker a core, and a master, which sleeps most of the time.
CORES := $(shell unset OMP_NUM_THREADS; nproc 2>/dev/null || sysctl -n hw.ncpu)
RANKS ?= $(shell expr $(CORES) + 1)
LAUNCH := $(VENV)/bin/mpirun -n $(RANKS)

RUNNABLE := $(VENV)/.runnable
READY := $(VENV)/.ready

.PHONY: run test test-all lint

run: $(RUNNABLE)
	$(LAUNCH) $(PYTHON) -m cmabc_hpc $(or $(ARGS),studies/first-run.toml)

test: $(READY)
	$(PYTHON) -m pytest -q -n $(CORES) --dist worksteal -m "not slow" $(ARGS)

test-all: $(READY)
	$(PYTHON) -m pytest -q -n $(CORES) --dist worksteal $(ARGS)

lint: $(READY)
	$(PYTHON) -m ruff check .
	$(PYTHON) -m ruff format --check .
	$(PYTHON) -m mypy
	$(VENV)/bin/lint-imports

$(RUNNABLE): pyproject.toml
	test -x $(PYTHON) || $(SYSTEM_PYTHON) -m venv $(VENV)
	$(INSTALL) '.[mpich]'
	touch $@

$(READY): $(RUNNABLE)
	$(INSTALL) '.[dev,camb,ducc]'
	$(INSTALL) '.[mcmc]' || echo "pystan has no build for this machine, so the MCMC methods are left out."
	touch $@

include studies/paper/paper.mk
