"""The check of the Gaussian covariance against log-normal maps.

The stored spectra of a maps job come in, and their scatter beside its prediction goes out. Read
`covariance_check.py` first.
"""
