"""MCMC with the normal and the Hotelling T^2 likelihood, through Stan."""
