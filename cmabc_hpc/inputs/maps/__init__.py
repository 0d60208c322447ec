"""The ``[maps]`` table, mask files, and a folder of maps as simulations."""
