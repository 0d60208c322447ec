"""Reads the result folders of cmabc-hpc."""
