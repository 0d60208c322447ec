#!/bin/bash
# Sky maps on 256 ranks. The arguments are those of `python -m cmabc_hpc maps`:
#     jobs/submit maps maps-cluster
# The memory suits nside 2048. With less, fewer ranks make maps at a time.
#SBATCH --job-name=cmabc-maps
#SBATCH --ntasks=256
#SBATCH --mem-per-cpu=2600M
#SBATCH --time=01:00:00
#SBATCH --signal=B:USR1@120
#SBATCH --requeue
#SBATCH --open-mode=append

# SLURM runs a copy of this script, which cannot tell where the others are. jobs/submit's first arguments do.
while [[ ${1:-} =~ ^(CMABC|PAPER)_[A-Z]+= ]]; do export "${1?}" && shift; done
JOBS=${CMABC_JOBS:-$PWD/jobs}
source "$JOBS/common.sh" || { echo "error: submit this job with jobs/submit." >&2; exit 2; }

run_resumably maps "$@"
