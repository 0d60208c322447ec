"""Fits that stand in for a dear calculation, and their cache."""
