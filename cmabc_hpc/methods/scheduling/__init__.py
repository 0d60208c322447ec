"""Spreads runs, their proposals and other model calls over the pool.

The keys of runs come in, and finished records go to the job. Read `scheduler.py` first: it gives whole runs to
workers, and shares a run when ranks would otherwise be idle.
"""
