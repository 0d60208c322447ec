"""Masked convergence maps, and their band powers as a check of the Gaussian covariance."""
