"""Runs tasks on MPI ranks, or in this process. Only `mpi.py` knows MPI."""
