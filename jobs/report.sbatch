#!/bin/bash
# The figures and tables of what paper.sbatch has stored.
#SBATCH --job-name=cmabc-report
#SBATCH --ntasks=1
#SBATCH --mem-per-cpu=4G
#SBATCH --time=00:30:00

# SLURM runs a copy of this script, which cannot tell where the others are. jobs/submit's first arguments do.
while [[ ${1:-} =~ ^(CMABC|PAPER)_[A-Z]+= ]]; do export "${1?}" && shift; done
JOBS=${CMABC_JOBS:-$PWD/jobs}
source "$JOBS/common.sh" || { echo "error: submit this job with jobs/submit." >&2; exit 2; }

"$PYTHON" -m cmabc_analysis report "${PAPER_RESULTS:-results/paper}"/*/ --to "${PAPER_REPORT:-report}"
