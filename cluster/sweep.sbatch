#!/usr/bin/env bash
# A whole sweep in one Slurm allocation, with nothing left running on the login node. With daskmc on PATH:
#
#   sbatch cluster/sweep.sbatch job.toml -o out.zarr
#
# Options before the script's name override those below. A requeued job resumes from the store.
#SBATCH --job-name=daskmc-sweep
#SBATCH --nodes=1
#SBATCH --ntasks=1
#SBATCH --cpus-per-task=4
#SBATCH --mem-per-cpu=1G
#SBATCH --time=04:00:00
#SBATCH --output=daskmc-sweep-%j.log
#SBATCH --open-mode=append
#SBATCH --requeue
#SBATCH --signal=B:USR1@120
set -u
most_requeues=20

# Two minutes before the time limit Slurm sends USR1. The sweep saves its work and stops, and the job queues again.
out_of_time=false
trap 'out_of_time=true; kill -TERM "$sweep"' USR1
trap 'kill -TERM "$sweep"' TERM

daskmc sweep "$@" --cluster local --workers "${SLURM_CPUS_PER_TASK:-1}" &
sweep=$!

# A signal ends a wait early, so wait again until the sweep has gone.
while kill -0 "$sweep" 2>/dev/null; do wait "$sweep"; done
wait "$sweep"
status=$?

if $out_of_time && ((status != 0 && ${SLURM_RESTART_COUNT:-0} < most_requeues)); then
    scontrol requeue "$SLURM_JOB_ID"
fi
exit "$status"
