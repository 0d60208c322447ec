# shellcheck shell=bash disable=SC2034
# Your site's settings: the only file here that you need to edit. CMABC_SITE can name a copy to use instead.
# It is read when you submit, and again when a job starts. $JOBS is the folder of the job scripts.

# The MPI that mpi4py was built against.
# module load python/3.11 openmpi

PYTHON=$JOBS/../.venv/bin/python

# What starts the ranks. `srun --mpi=list` shows the choices: MPICH takes pmi2, and Open MPI pmix.
# --wait ends the job when a rank has exited and the others are still there a minute later.
LAUNCHER=(srun --mpi=pmi2 --wait=60)
# LAUNCHER=(mpirun)

# Options of sbatch for every job.
# export SBATCH_ACCOUNT=my-project SBATCH_PARTITION=compute

# Emulators and compiled Stan programs go here. Every node must see it.
# export CMABC_CACHE=$SCRATCH/cmabc-cache

# How often a job may requeue itself at its time limit.
MOST_REQUEUES=10
