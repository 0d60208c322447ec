# shellcheck shell=bash
# What every job script starts with.

warned='' cancelled='' launcher_id=''

pass_on() {
    if [[ $launcher_id ]]; then kill -s "$1" "$launcher_id" 2>/dev/null || true; fi
}

# `--signal=B:USR1` warns this shell alone, so that it can tell the time limit from any other stop.
trap 'warned=yes; pass_on USR1' USR1
# The ranks get TERM from SLURM itself. If this shell left at once, they would be killed while they save.
trap 'cancelled=yes' TERM

# shellcheck source=site.sh
source "${CMABC_SITE:-$JOBS/site.sh}"
# Not before, because the scripts of `module` and `conda` seldom bear it.
set -euo pipefail

if ! command -v "$PYTHON" >/dev/null; then
    echo "error: there is no $PYTHON. Set PYTHON in ${CMABC_SITE:-$JOBS/site.sh}." >&2
    exit 2
fi
# A launcher holds several descriptors for each rank.
ulimit -n "$(ulimit -H -n)" 2>/dev/null || true
# srun inherits sbatch's --export, and would keep what the site file has set from the ranks.
export SLURM_EXPORT_ENV=ALL
if [[ " ${LAUNCHER[*]} " =~ [/\ ](mpirun|mpiexec|prterun|orterun)[^/\ ]*\  ]]; then
    # These start one task a node through srun, which holds all of the node's ranks and needs all of its cores.
    unset SRUN_CPUS_PER_TASK
elif [[ ${SLURM_CPUS_PER_TASK:-} ]]; then
    # Since SLURM 22.05, srun does not inherit it.
    export SRUN_CPUS_PER_TASK=$SLURM_CPUS_PER_TASK
fi
# A job that cannot wait for some ranks ends by MPI_Abort, which srun reports as a kill. It leaves its status here.
export CMABC_EXIT_FILE=$PWD/.cmabc-exit-${SLURM_JOB_ID:-$$}

# Starts Python on every rank, in the background: a shell runs no trap while a command is in the foreground.
start_ranks() {
    rm -f "$CMABC_EXIT_FILE"
    "${LAUNCHER[@]}" "$PYTHON" "$@" &
    launcher_id=$!
}

# Returns the exit status of the ranks.
wait_for_ranks() {
    local status=0 id=$launcher_id
    # A trap ends `wait` early.
    while kill -0 "$id" 2>/dev/null; do wait "$id" || true; done
    launcher_id=''
    wait "$id" || status=$?
    if [[ -s $CMABC_EXIT_FILE ]]; then status=$(<"$CMABC_EXIT_FILE"); fi
    rm -f "$CMABC_EXIT_FILE"
    return "$status"
}

requeue() {
    local job=$SLURM_JOB_ID
    # The plain id of an array's last task stands for the whole array.
    if [[ ${SLURM_ARRAY_JOB_ID:-} ]]; then job=${SLURM_ARRAY_JOB_ID}_$SLURM_ARRAY_TASK_ID; fi
    if ((${SLURM_RESTART_COUNT:-0} >= MOST_REQUEUES)); then
        echo "Job $job has had its MOST_REQUEUES = $MOST_REQUEUES. Submit it again to resume." >&2
        return
    fi
    echo "Job $job is near its time limit, so it is requeued, and will resume." >&2
    scontrol requeue "$job" || echo "SLURM refused that. Submit the job again to resume." >&2
}

# Runs cmabc_hpc with these arguments, and requeues the job if the time limit stopped it. Other stops (a dead
# rank, a model's time-out) would happen again, and use up the allocation.
run_resumably() {
    local status=75
    if [[ ! $warned && ! $cancelled ]]; then
        status=0
        start_ranks -m cmabc_hpc "$@"
        wait_for_ranks || status=$?
    fi
    # Not 75 alone: a launcher that is still starting, or a rank that is stuck, ends with a status of its own.
    if [[ $warned && ! $cancelled ]] && ((status > 2)); then requeue; fi
    return $status
}
