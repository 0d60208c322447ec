"""MCMC with the normal and the Hotelling T^2 likelihood, through Stan.

A `Problem` comes in, and chains go out as stored runs. Read `method.py` first. `build.py` compiles
`posterior.stan` once, and `sampler.py` runs a chain on a worker.
"""
