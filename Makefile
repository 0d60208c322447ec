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
SPHINX := $(VENV)/.sphinx

PAPER_STUDIES := lensing quadratic quadratic-fisher affine
PAPER_RESULTS ?= results/paper
PAPER_REPORT ?= report
# Passed to every study, as in: make paper PAPER_OPTIONS="--set study.replicates=3"
PAPER_OPTIONS ?=

.PHONY: run test test-all lint docs paper

run: $(RUNNABLE)
	$(LAUNCH) $(PYTHON) -m cmabc_hpc $(or $(ARGS),first-run)

test: $(READY)
	$(PYTHON) -m pytest -q -n $(CORES) --dist worksteal -m "not slow" $(ARGS)

test-all: $(READY)
	$(PYTHON) -m pytest -q -n $(CORES) --dist worksteal $(ARGS)

lint: $(READY)
	$(PYTHON) -m ruff check .
	$(PYTHON) -m ruff format --check .
	$(PYTHON) -m mypy
	$(VENV)/bin/lint-imports

# The manual as a site. Any warning fails the build, and a broken link between its pages is one.
docs: $(SPHINX)
	$(PYTHON) -m sphinx --quiet --fail-on-warning --fresh-env --doctree-dir build/doctrees docs build/docs
	@echo "Open build/docs/index.html"

# Every experiment of the paper, then the report. After an interruption it resumes.
paper: $(READY)
	for name in $(PAPER_STUDIES); do \
	    $(LAUNCH) $(PYTHON) -m cmabc_hpc paper/$$name --out $(PAPER_RESULTS)/$$name $(PAPER_OPTIONS) || exit; \
	done
	$(PYTHON) -m cmabc_analysis report $(addprefix $(PAPER_RESULTS)/,$(PAPER_STUDIES)) --to $(PAPER_REPORT)

$(RUNNABLE): setup.cfg pyproject.toml
	test -x $(PYTHON) || $(SYSTEM_PYTHON) -m venv $(VENV)
	$(INSTALL) '.[mpich]'
	touch $@

$(SPHINX): $(RUNNABLE)
	$(INSTALL) '.[docs]'
	touch $@

$(READY): $(RUNNABLE)
	$(INSTALL) '.[dev,camb,ducc,tatt]'
	$(INSTALL) '.[mcmc]' || echo "pystan has no build for this machine, so the MCMC methods are left out."
	touch $@
