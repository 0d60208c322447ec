"""Intervals, regions and other statistics of weighted samples.

A stored run comes in, and numbers go out. Read `sample.py` first.
"""
