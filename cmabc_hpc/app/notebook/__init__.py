"""The Python API: `infer`, `infer_study` and the `Posterior` that they return.

Arrays or a study come in, and one run is made in memory, with no MPI. Read `infer.py` first, and then
`single_run.py`.
"""
