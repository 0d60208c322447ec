"""The inputs of a maps job, and its results as the simulations of another study.

Mask files and a survey come in, and a checked mask and bands go out. Read `survey.py` for the first job, and
`simulations.py` for the second.
"""
