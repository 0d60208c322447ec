"""Writes result folders. Only `hdf5.py` writes HDF5, and cmabc_analysis reads it back.

A job's rows and named arrays come in, and files that appear whole or not at all go out. Read `store.py` first;
docs/results.md has the format.
"""
