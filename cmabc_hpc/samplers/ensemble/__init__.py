"""Samples a posterior whose likelihood can be evaluated, with emcee's ensemble of walkers.

A prior and a log likelihood come in, and the walkers' positions go out. Read `sampler.py` first. `moves.py` has
the proposals, and is imported late because it imports emcee.
"""
