#!/usr/bin/env bash
# A sweep as a Slurm job array. Each job fills its own shard of one store, with no scheduler between them. With daskmc
# on PATH, and the store on a disk that the nodes share:
#
#   sbatch --array=1-100 cluster/array.sbatch job.toml -o out.zarr
#
# Options before the script's name override those below. A requeued job resumes its shard.
#SBATCH --job-name=daskmc-shard
#SBATCH --array=1-4
#SBATCH --nodes=1
#SBATCH --ntasks=1
#SBATCH --cpus-per-task=1
#SBATCH --mem-per-cpu=1G
#SBATCH --time=04:00:00
#SBATCH --output=daskmc-shard-%A-%a.log
#SBATCH --open-mode=append
#SBATCH --requeue
#SBATCH --signal=B:USR1@120
set -u
most_requeues=20

first=${SLURM_ARRAY_TASK_MIN:?submit this script with sbatch}
if ((SLURM_ARRAY_TASK_MAX - first + 1 != SLURM_ARRAY_TASK_COUNT)); then
    echo "error: --array must be a range with no gaps, such as 1-100; cells that are done are not priced again" >&2
    exit 2
fi
shard=$((SLURM_ARRAY_TASK_ID - first + 1))/$SLURM_ARRAY_TASK_COUNT

# Two minutes before the time limit Slurm sends USR1. The shard saves its work and stops, and its job queues again.
out_of_time=false
trap 'out_of_time=true; kill -TERM "$sweep"' USR1
trap 'kill -TERM "$sweep"' TERM

daskmc sweep --workers "${SLURM_CPUS_PER_TASK:-1}" "$@" --shard "$shard" &
sweep=$!

# A signal ends a wait early, so wait again until the shard has gone.
while kill -0 "$sweep" 2>/dev/null; do wait "$sweep"; done
wait "$sweep"
status=$?

if $out_of_time && ((status != 0 && ${SLURM_RESTART_COUNT:-0} < most_requeues)); then
    # Not SLURM_JOB_ID, which for one job of the array names them all.
    scontrol requeue "${SLURM_ARRAY_JOB_ID}_$SLURM_ARRAY_TASK_ID"
fi
exit "$status"
