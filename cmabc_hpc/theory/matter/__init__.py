"""The background and the matter power spectrum.

Cosmological parameters come in, and tables of distances, growth and power go out. Read `power.py` first, for the
choice of spectrum, and then `tables.py`.
"""
