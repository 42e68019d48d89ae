#!/bin/bash
# One data-parallel job on two nodes of four GPUs, with one process for each GPU.
#
#   sbatch scripts/slurm_hosts.sbatch --config wavelet_resnet --workdir /shared/runs/b \
#       --config.data.source=/shared/deap --config.data.dir=/shared/jaxeeg
#
# Submit it with jaxeeg's environment active. JAX finds the other processes from Slurm's
# variables and picks its GPU by local rank, so do not bind GPUs to tasks.
#
#SBATCH --job-name=jaxeeg
#SBATCH --nodes=2
#SBATCH --ntasks-per-node=4
#SBATCH --gpus-per-node=4
#SBATCH --cpus-per-task=4
#SBATCH --time=04:00:00
#SBATCH --requeue
#SBATCH --open-mode=append
#SBATCH --signal=TERM@120
set -euo pipefail

srun --kill-on-bad-exit jaxeeg train --distributed "$@"
