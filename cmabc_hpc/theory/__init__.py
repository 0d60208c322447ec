"""Lensing physics on arrays: matter spectrum, tracers, spectra and statistics.

Parameters and redshift distributions come in, and a data vector goes out. Read `data_vector.py` first, and then
`spectra.py`. `systematics/` and `statistics/` have one file for each effect and for each kind of measurement.
"""

#: Limber's approximation fails below the first multipole; pyccl's P(k) ends too early for more than the last.
LOWEST_ELL, HIGHEST_ELL = 2, 100_000
