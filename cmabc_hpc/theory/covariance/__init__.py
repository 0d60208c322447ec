"""Analytic covariances of a data vector.

Spectra and a survey come in, and a covariance goes out. Read `gaussian.py` first; `halo_model.py` adds the super-
sample term.
"""
