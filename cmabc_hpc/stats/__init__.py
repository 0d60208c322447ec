"""Statistics on plain arrays: priors, covariances, estimators and derivatives.

Nothing here knows a study, a file or a pool, and random draws take an explicit `rng`. Read `parameters.py` and
`covariances.py` first, since every sampler and model uses their classes.
"""
