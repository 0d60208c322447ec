"""Checks for numbers that were read correctly, and still cannot be right.

The data and a guide come in, and warnings or a refusal go out. Read `simulations.py` first.
"""
