"""Pools of workers: MPI ranks, local processes, or this process alone.

Tasks come in, and their results go out in the order that they finish. Read `pool.py` first. `mpi.py` is the only
file that calls MPI, and `master_worker/` builds the pool on it.
"""
