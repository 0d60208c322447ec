"""Fits that stand in for an expensive calculation, and their cache.

Values at some nodes come in, and a quick function of the parameters goes out. Nothing here knows a study or a
pool. Read `polynomial.py` first, for the simplest fit, and `disk_cache.py` for how a fit outlives its job.
"""
