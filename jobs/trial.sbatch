#!/bin/bash
# Checks the site's set-up in a minute or so. Submit it from the file system that your results will go to:
#     jobs/submit --nodes=2 trial
#SBATCH --job-name=cmabc-trial
#SBATCH --ntasks=4
#SBATCH --mem-per-cpu=1G
#SBATCH --time=00:10:00

# SLURM runs a copy of this script, which cannot tell where the others are. jobs/submit's first arguments do.
while [[ ${1:-} =~ ^(CMABC|PAPER)_[A-Z]+= ]]; do export "${1?}" && shift; done
JOBS=${CMABC_JOBS:-$PWD/jobs}
source "$JOBS/common.sh" || { echo "error: submit this job with jobs/submit." >&2; exit 2; }

folder=$PWD/trial-$SLURM_JOB_ID
mkdir "$folder"
cp "$JOBS"/trial/{model.py,study.toml} "$folder"
cd "$folder"

fail() {
    echo "FAILED: $1 The trial's files are in $folder." >&2
    exit 1
}

echo "1. The launcher (${LAUNCHER[*]}) starts one MPI job, whose ranks can all reach the master."
start_ranks "$JOBS/trial/ranks.py" "$SLURM_NTASKS"
wait_for_ranks || fail "Check the modules and LAUNCHER in your site file."

echo "2. A signal reaches the ranks, which save and stop."
touch slow
start_ranks -m cmabc_hpc study.toml --out parallel
while [[ ! -e parallel/arrays/problem.h5 ]] && kill -0 "$launcher_id" 2>/dev/null; do sleep 0.2; done
pass_on USR1
status=0
wait_for_ranks || status=$?
((status == 75)) || fail "The exit status after USR1 was $status, and not 75. Try another LAUNCHER."

echo "3. The study resumes, and gives the same particles as on one process."
rm slow
start_ranks -m cmabc_hpc study.toml --out parallel >/dev/null
wait_for_ranks || fail "The study did not resume."
"$PYTHON" -m cmabc_hpc study.toml --out serial >/dev/null || fail "The study did not run on one process."
for result in parallel serial; do
    "$PYTHON" -m cmabc_analysis export $result --format csv --to $result.csv >/dev/null
done
cmp parallel.csv serial.csv || fail "The particles differ. Do all nodes have the same kind of processor?"

cd ..
rm -r "$folder"
echo "The trial passed."
