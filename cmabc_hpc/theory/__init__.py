"""Lensing physics on arrays: matter spectrum, tracers, spectra and statistics."""
