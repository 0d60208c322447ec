"""The PMC engine and the calibrated sampler. They know a model only as a function."""
