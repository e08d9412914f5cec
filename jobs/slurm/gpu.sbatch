#!/bin/bash
#SBATCH --job-name=rate-alanine
#SBATCH --output=rate-alanine-%j.log
#SBATCH --open-mode=append
#SBATCH --nodes=1
#SBATCH --ntasks=4
#SBATCH --cpus-per-task=1
#SBATCH --gpus-per-node=4
#SBATCH --time=12:00:00
#SBATCH --signal=B:USR1@120
#SBATCH --requeue

# SLURM sends USR1 shortly before the wall time. The run writes a checkpoint, and exits with 75.
again=no
trap 'again=yes' USR1

# A job that is sent from an interactive shell inherits the settings of that shell's step.
[ -z "${SLURM_PTY_PORT-}" ] || unset "${!SLURM_PTY_@}" "${!SLURM_CPU_BIND@}"

export HPCDYN_REQUEUE="$SLURM_JOB_ID" # which the run requeues if it loses a node
srun --mpi=pmi2 --kill-on-bad-exit=0 --wait=30 hpcdyn run --resume --set=system.engine=openmm -- rate-alanine.toml &
run=$!

trap 'again=yes; kill -USR1 "$run"' USR1
trap 'again=no; kill -USR1 "$run"' TERM
if [ "$again" = yes ]; then
    sleep 1 && kill -USR1 "$run"
fi
while kill -0 "$run" 2>/dev/null; do
    wait "$run" # which a trap cuts short
done
wait "$run"
status=$?
# USR1 ends a run that is only starting, with 138 or, from MPICH's mpiexec, 10. No work is lost.
case "$again $status" in
"yes 75" | "yes 138" | "yes 10") scontrol requeue "$SLURM_JOB_ID" ;;
esac
exit "$status"
