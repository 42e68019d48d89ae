"""Measures jaxeeg against other libraries and prints Markdown tables.

Run it on an idle machine. The exit status is 1 if any results disagree.
"""

from __future__ import annotations

import argparse
import dataclasses
import os
import pkgutil
import sys
from pathlib import Path

from benchmarks.harness import Unavailable, isolated, run_race
from benchmarks.report import machine, markdown
from jaxeeg._files import write_json

RACES = {
    "scalogram": "benchmarks.wavelets:scalogram_race",
    "cwt": "benchmarks.wavelets:cwt_race",
    "morlet": "benchmarks.wavelets:morlet_race",
    "dwt": "benchmarks.dwt:dwt_race",
    "tangent": "benchmarks.covariances:tangent_race",
    "svm_fit": "benchmarks.svm:fit_race",
    "svm_fit_200": "benchmarks.svm:hard_fit_race",
    "svm_grid": "benchmarks.svm:grid_race",
    "svm_predict": "benchmarks.svm:predict_race",
    "scalingnet": "benchmarks.steps:scalingnet_race",
    "resnet": "benchmarks.steps:resnet_race",
    "scalingnet_bfloat16": "benchmarks.steps:scalingnet_bfloat16_race",
    "resnet_bfloat16": "benchmarks.steps:resnet_bfloat16_race",
    "eegnet": "benchmarks.baselines:eegnet_race",
    "shallow_convnet": "benchmarks.baselines:shallow_convnet_race",
    "deep_convnet": "benchmarks.baselines:deep_convnet_race",
    "tsception": "benchmarks.baselines:tsception_race",
    "conformer": "benchmarks.baselines:conformer_race",
    "dgcnn": "benchmarks.baselines:dgcnn_race",
    "whole_run": "benchmarks.commands:whole_run_race",
    "start_up": "benchmarks.commands:start_up_race",
}
MEASUREMENTS = {
    "input_path": "benchmarks.input_path:input_path",
    "growth": "benchmarks.growth:growth",
    "latency": "benchmarks.latency:latency",
    "svm_pooled": "benchmarks.svm:pooled",
}
ONLY_BY_NAME = "svm_pooled"


def main() -> int:
    known = [*RACES, *MEASUREMENTS]
    parser = argparse.ArgumentParser("python -m benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*", help=f"{', '.join(known)}; default: all but the last")
    parser.add_argument("--json", type=Path, metavar="FILE", help="also write every figure here")
    parser.add_argument("--tiny", action="store_true", help="only check that everything works")
    flags = parser.parse_args()
    if unknown := [name for name in flags.names if name not in known]:
        parser.error(f"there is no benchmark {unknown[0]!r}; choose from {', '.join(known)}")

    os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")  # PyTorch needs the GPU too
    os.environ["JAX_ENABLE_COMPILATION_CACHE"] = "false"
    host, races, tables = isolated(machine), {}, {}
    for name in flags.names or [name for name in known if name != ONLY_BY_NAME]:
        print(f"Running {name}", file=sys.stderr, flush=True)
        try:
            if name in RACES:
                races[name] = run_race(RACES[name], flags.tiny)
            else:
                tables[name] = pkgutil.resolve_name(MEASUREMENTS[name])(flags.tiny)
        except Unavailable as reason:
            print(f"Skipping {name}: {reason}.", file=sys.stderr)
        if flags.json:  # after each one, so that an interrupted run loses little
            figures = {key: dataclasses.asdict(r) | {"ratio": r.ratio} for key, r in races.items()}
            content = {"tiny": flags.tiny, "machine": host, **figures, **tables}
            write_json(flags.json, content, version=1)
    if flags.tiny:
        print("These sizes are tiny, so the times mean nothing.\n")
    print(markdown(host, list(races.values()), tables.values()))
    correct = (row.get("correct", True) for rows in tables.values() for row in rows)
    return 0 if all(correct) and all(race.agrees for race in races.values()) else 1


if __name__ == "__main__":
    sys.exit(main())
