"""The calibrated sampler, whose error bars allow for the small number of simulations.

`RunInputs` come in, and a sampler for the PMC engine goes out. Read `setup.py` first. It chooses the weights
(`metric/`), finds the best fits (`search/`), works out the noise at each (`modes/`) and trains the proposals
(`proposals/`).
"""
