"""Writes result folders. Only `hdf5.py` writes HDF5, and cmabc_analysis reads it back."""
