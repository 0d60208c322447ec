"""Fits that stand in for an expensive calculation, and their cache."""
