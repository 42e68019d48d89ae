#!/bin/bash
# Eight workers with one GPU each share the folds of a run, or the points of a sweep.
#
#   sbatch scripts/slurm_folds.sbatch train --config scalingnet --workdir /shared/runs/a \
#       --config.data.source=/shared/deap --config.data.dir=/shared/jaxeeg
#
# Submit it with jaxeeg's environment active. The work directory must be on a file system that
# all nodes share and that honours file locks. If time runs out, submit the same line again.
#
#SBATCH --job-name=jaxeeg
#SBATCH --array=0-7
#SBATCH --gpus=1
#SBATCH --cpus-per-task=4
#SBATCH --mem=32G
#SBATCH --time=04:00:00
#SBATCH --requeue
#SBATCH --open-mode=append
#SBATCH --signal=B:TERM@120
set -euo pipefail

# With exec, Slurm's SIGTERM reaches jaxeeg itself, which saves before it exits.
exec jaxeeg "$@"
