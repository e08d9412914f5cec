#!/bin/bash
#SBATCH --job-name=hpcdyn-scaling
#SBATCH --ntasks=128
#SBATCH --exclusive
#SBATCH --time=2:00:00

# Submit it from a clone, with hpcdyn's environment active. For Open MPI, set MPI_PLUGIN=pmix.
set -eu
ranks=()
for ((count = SLURM_NTASKS; count >= 1 && ${#ranks[@]} < 6; count /= 2)); do
    ranks+=("$count")
done
python benchmarks/scaling.py --launcher "srun --mpi=${MPI_PLUGIN:-pmi2}" --ranks "${ranks[@]}"
