#!/bin/bash
# The paper's experiments, one array task for each of its presets. jobs/submit adds the report:
#     jobs/submit paper [--set KEY=VALUE]...
#SBATCH --job-name=cmabc-paper
#SBATCH --array=0-3
#SBATCH --ntasks=32
#SBATCH --mem-per-cpu=2G
#SBATCH --time=01:00:00
#SBATCH --signal=B:USR1@120
#SBATCH --requeue
#SBATCH --open-mode=append

# SLURM runs a copy of this script, which cannot tell where the others are. jobs/submit's first arguments do.
while [[ ${1:-} =~ ^(CMABC|PAPER)_[A-Z]+= ]]; do export "${1?}" && shift; done
JOBS=${CMABC_JOBS:-$PWD/jobs}
source "$JOBS/common.sh" || { echo "error: submit this job with jobs/submit." >&2; exit 2; }

studies=(affine lensing quadratic-fisher quadratic)
study=${studies[SLURM_ARRAY_TASK_ID]}
run_resumably "paper/$study" --out "${PAPER_RESULTS:-results/paper}/$study" "$@"
