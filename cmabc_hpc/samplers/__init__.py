"""The algorithms that turn a model and data into a weighted sample of the posterior.

They know nothing of files, studies or MPI, and `methods/` runs them on a pool. Read `protocols.py` first, for
what they ask of a model. `pmc/` is the ABC engine, `calibrated/` the default method on top of it, and `ensemble/`
samples a known likelihood.
"""
