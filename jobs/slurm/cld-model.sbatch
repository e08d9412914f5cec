#!/bin/bash
#SBATCH --job-name=cld-model
#SBATCH --output=cld-model-%j.log
#SBATCH --open-mode=append
#SBATCH --ntasks=2
#SBATCH --cpus-per-task=1
#SBATCH --time=1:00:00
#SBATCH --signal=B:USR1@120
#SBATCH --requeue

srun --mpi=pmi2 --kill-on-bad-exit=0 hpcdyn run --resume -- cld-model.toml &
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
    scontrol requeue "$SLURM_JOB_ID"
fi
exit "$status"
