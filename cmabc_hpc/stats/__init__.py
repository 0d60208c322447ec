"""Priors, covariances, estimators and derivatives."""
