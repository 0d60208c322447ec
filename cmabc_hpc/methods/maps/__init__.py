"""Makes a study's maps on the pool.

A study comes in, and each map's band powers go to the store. Read `command.py` first. `plan.py` checks the study
and estimates its cost, and `prepare.py` computes what all maps share.
"""
