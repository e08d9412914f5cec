#!/bin/bash
#SBATCH --job-name=rate-model
#SBATCH --output=rate-model-%A_%a.log
#SBATCH --open-mode=append
#SBATCH --array=0-2
#SBATCH --ntasks=8
#SBATCH --cpus-per-task=1
#SBATCH --time=1:00:00
#SBATCH --signal=B:USR1@120
#SBATCH --requeue

stem=rate-model
changes=(system.beta=4 system.beta=6 system.beta=8)
srun --mpi=pmi2 --kill-on-bad-exit=0 hpcdyn run --resume --set="${changes[SLURM_ARRAY_TASK_ID]}" --output="$stem-$SLURM_ARRAY_TASK_ID.h5" -- rate-model.toml &
run=$!

# SLURM sends USR1 shortly before the wall time. The run writes a checkpoint, and exits with 75.
again=no
trap 'again=yes; kill -USR1 "$run"' USR1
trap 'again=no; kill -USR1 "$run"' TERM
while kill -0 "$run" 2>/dev/null; do
    wait "$run" # which a trap cuts short
done
wait "$run"
status=$?
if [ "$status" -eq 75 ] && [ "$again" = yes ]; then
    scontrol requeue "${SLURM_ARRAY_JOB_ID}_$SLURM_ARRAY_TASK_ID"
fi
exit "$status"
