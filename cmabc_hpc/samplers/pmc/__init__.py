"""ABC population Monte Carlo, as functions over arrays. It knows nothing of MPI or files."""
