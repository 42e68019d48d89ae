#!/bin/bash
# Runs one data-parallel job on every host of a Cloud TPU slice.
#
#   scripts/tpu_vm.sh TPU_NAME ZONE --config wavelet_resnet --workdir gs://BUCKET/runs/c \
#       --config.data.source=gs://BUCKET/deap --config.data.dir=gs://BUCKET/jaxeeg
#
# Each host needs jaxeeg with its `tpu` and `gcs` extras in ~/jaxeeg/.venv (or set JAXEEG_VENV).
# They need share only the bucket. After a preemption, run the line again, on any slice.
set -euo pipefail

if (($# < 3)); then
    echo "usage: $0 TPU_NAME ZONE --config NAME --workdir DIR [--config.a.b=VALUE ...]" >&2
    exit 2
fi
name=$1 zone=$2
shift 2

# The remote shell splits the command again, so every word is quoted for it.
printf -v command '%q ' "${JAXEEG_VENV:-jaxeeg/.venv}/bin/jaxeeg" train --distributed "$@"
exec gcloud compute tpus tpu-vm ssh "$name" --zone="$zone" --worker=all --command="$command"
