#!/bin/bash
# One data-parallel job on two nodes of four GPUs, with one process for each GPU.
#
#   sbatch scripts/slurm_hosts.sbatch --config wavelet_resnet --workdir /shared/runs/b \
#       --config.data.source=/shared/deap --config.data.dir=/shared/jaxeeg
#
# Submit it with jaxeeg's environment active. JAX finds the other processes from Slurm's
# variables and picks its GPU by local rank, so do not bind GPUs to tasks. Two minutes before the
# time limit, the job saves and puts itself back in the queue.
#
#SBATCH --job-name=jaxeeg
#SBATCH --nodes=2
#SBATCH --ntasks-per-node=4
#SBATCH --gpus-per-node=4
#SBATCH --cpus-per-task=4
#SBATCH --time=04:00:00
#SBATCH --requeue
#SBATCH --open-mode=append
#SBATCH --signal=B:USR1@120
set -uo pipefail

srun --kill-on-bad-exit jaxeeg train --distributed --no-wait "$@" &
step=$!
# srun would answer a SIGTERM by killing its tasks, so Slurm is asked to pass one to them.
trap 'scancel --signal=TERM "$SLURM_JOB_ID"; wait $step || scontrol requeue "$SLURM_JOB_ID"; exit' USR1
trap 'wait $step; exit $?' TERM
wait $step
