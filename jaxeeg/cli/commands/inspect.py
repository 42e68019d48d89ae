"""`jaxeeg inspect`."""

from __future__ import annotations

import argparse
import json
import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from jaxeeg.cli import flags
from jaxeeg.cli.terminal import print_table, say

_LISTED_EVENTS = 12


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("recording", type=Path, metavar="RECORDING")
    flags.add_recording(parser)
    parser.add_argument(
        "--variable", default="", metavar="NAME", help="the MATLAB variable or XDF stream to read"
    )
    parser.add_argument(
        "--axes", default="", metavar="A,B,C", help="an array's axes, as channels,samples,epochs"
    )
    parser.add_argument("--json", action="store_true", help="print one JSON object")
    parser.add_argument(
        "--plot", type=Path, metavar="FILE", help="traces, spectra, scalogram: .png, .pdf or .svg"
    )


def run(args: argparse.Namespace) -> None:
    import pandas as pd

    from jaxeeg.data.recordings.inspection import inspect_recording
    from jaxeeg.data.recordings.recording import open_recording

    recording = open_recording(
        args.recording,
        sfreq=args.sfreq,
        ch_names=args.ch_names,
        units=args.units,
        variable=args.variable,
        axes=args.axes,
    )
    found = inspect_recording(recording)
    if args.plot:
        from jaxeeg.report import plot_inspection, save_figure

        save_figure(plot_inspection(recording), args.plot)
    if args.json:
        print(json.dumps(found, indent=2))
        return
    say(found["name"], *(f"  {name:<9}{text}" for name, text in _facts(found)), "")
    print_table(pd.DataFrame([_channel(found, name) for name in found["ch_names"]]))
    if args.plot:
        say("", f"Plot: {args.plot}")


def _facts(found: dict[str, Any]) -> Iterator[tuple[str, str]]:
    yield "Format", found["format"]
    yield "Rate", f"{found['sfreq']:g} Hz ({found['sfreq_source']})"
    yield "Length", f"{found['duration']:g} s, {found['n_times']:,} samples"
    yield "Units", f"{found['units']} ({found['units_source']})"
    yield "EEG", f"{len(found['ch_names'])} channels: {', '.join(found['ch_names'])}"
    by_reason: dict[str, list[str]] = {}
    for name, reason in found["dropped"].items():
        by_reason.setdefault(reason, []).append(name)
    for reason, names in by_reason.items():
        yield "Dropped", f"{', '.join(names)} ({reason})"
    events = [f"{label} (x{count})" for label, count in found["events"].items()]
    if (more := len(events) - _LISTED_EVENTS) > 0:
        events[_LISTED_EVENTS:] = [f"and {more} more kinds"]
    yield "Events", ", ".join(events) or "none"
    if found["gaps"] or found["missing_fraction"]:
        yield "Missing", f"{found['missing_fraction']:.2%} of values; {len(found['gaps'])} gap(s)"
    if found["n_epochs"]:
        yield "Epochs", f"{found['n_epochs']}, laid end to end"
    elif spans := found["bad_spans"]:
        yield "Bad", f"{len(spans)} mark(s), {sum(b - a for a, b in spans):g} s in all"
    if found["bad_channels"]:
        yield "Marked", ", ".join(found["bad_channels"])
    for fault in ("flat", "noisy"):
        yield fault.capitalize(), ", ".join(found[fault]) or "none"


def _channel(found: dict[str, Any], name: str) -> dict[str, Any]:
    tests, amplitude = found["stationarity"].get(name, {}), found["amplitude"][name]
    # Each test can only reject its own hypothesis, so a verdict needs both to agree.
    verdicts = {(False, True): "yes", (True, False): "no"}
    verdict = (
        verdicts.get((tests["unit_root"], tests["trend_stationary"]), "unclear") if tests else ""
    )
    return {
        "channel": name,
        "amplitude (µV)": math.nan if amplitude is None else amplitude,
        "ADF p": tests.get("adf_p", math.nan),
        "KPSS p": tests.get("kpss_p", math.nan),
        "stationary": verdict,
        "fault": next((fault for fault in ("flat", "noisy") if name in found[fault]), ""),
    }
