"""Tests of a finished run: its coverage on mocks, its shift by a contaminant, and the agreement of its probes.

A prepared problem, a run's key and its posterior go in. Numbers and sentences come out. See docs/check.md.
"""
