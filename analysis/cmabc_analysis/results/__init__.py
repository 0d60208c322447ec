"""Reads a result folder.

A path comes in, and a `Result` with its runs goes out. Read `reader.py` first; `hdf5.py` knows the stored format.
"""
