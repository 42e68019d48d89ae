#!/bin/bash
# Eight workers with one GPU each share the folds of a run, or the points of a sweep.
#
#   sbatch scripts/slurm_folds.sbatch train --config scalingnet --workdir /shared/runs/a \
#       --config.data.source=/shared/deap --config.data.dir=/shared/jaxeeg
#
# Submit it with jaxeeg's environment active. The work directory must be a URL, or on a file system
# that all nodes share and that honours file locks. A worker with no fold left gives its GPU back.
# Two minutes before the time limit, each saves and puts itself back in the queue.
#
#SBATCH --job-name=jaxeeg
#SBATCH --array=0-7
#SBATCH --gpus=1
#SBATCH --cpus-per-task=4
#SBATCH --mem=32G
#SBATCH --time=04:00:00
#SBATCH --requeue
#SBATCH --open-mode=append
#SBATCH --signal=B:USR1@120
set -uo pipefail

case $1 in train | sweep) set -- "$1" --no-wait "${@:2}" ;; esac
jaxeeg "$@" &
worker=$!
# SIGTERM, which scancel sends too, only stops the worker.
trap 'kill -TERM $worker; wait $worker || scontrol requeue "$SLURM_JOB_ID"; exit' USR1
trap 'kill -TERM $worker; wait $worker; exit $?' TERM
wait $worker
