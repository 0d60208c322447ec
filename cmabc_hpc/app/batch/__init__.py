"""A job that writes to a result folder, and can be stopped and resumed.

A `Problem` and a pool come in, and stored runs go out. Read `inference.py` first; `job.py` has the saving and the
status.
"""
