"""Samples a posterior whose likelihood can be evaluated, with emcee's ensemble of walkers."""
