#!/bin/bash
# Submits each job to start when the one before has succeeded.
set -eu
last=$(sbatch --parsable ./sample-memory.sbatch)
echo "Submitted $last"
last=$(sbatch --parsable --dependency="afterok:${last%%;*}" --kill-on-invalid-dep=yes ./cld-model.sbatch)
echo "Submitted $last"
