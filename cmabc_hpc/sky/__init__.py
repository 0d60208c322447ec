"""Simulated lensing maps, and the band powers measured on them.

Spectra of redshift bins, a mask and a seed come in, and each map's band powers go out. Read `observe.py` first,
which makes and measures one map. `correlated.py` gives it the fields, and `bands.py` the estimator.
"""
