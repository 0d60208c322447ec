# `make paper`: every experiment of the paper, then the report. After an interruption it resumes.

PAPER_STUDIES := lensing quadratic quadratic-fisher affine
PAPER_RESULTS ?= results/paper
PAPER_REPORT ?= report
# Passed to every study, as in: make paper PAPER_OPTIONS="--set study.replicates=3"
PAPER_OPTIONS ?=

.PHONY: paper
paper: $(READY)
	for name in $(PAPER_STUDIES); do \
	    $(LAUNCH) $(PYTHON) -m cmabc_hpc studies/paper/$$name.toml --out $(PAPER_RESULTS)/$$name $(PAPER_OPTIONS) \
	        || exit; \
	done
	$(PYTHON) -m cmabc_analysis report $(addprefix $(PAPER_RESULTS)/,$(PAPER_STUDIES)) --to $(PAPER_REPORT)
