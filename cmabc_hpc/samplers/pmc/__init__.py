"""ABC population Monte Carlo, as functions over arrays.

A prior, a distance and a model come in, and populations of weighted particles go out. Read `run.py` first: it
names the proposals that it wants and absorbs their outcomes, so any number of ranks can compute them.
`distances/` and `kernels/` have one file for each choice.
"""
