"""The two ways in: the command line in `cli/` and the Python API in `notebook/`.

Both turn a study into a `Problem` with `assemble.py`, which is the file to read first. `batch/` then runs it into
a result folder, and `notebook/` runs it in memory.
"""
