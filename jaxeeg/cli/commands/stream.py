"""`jaxeeg stream`."""

from __future__ import annotations

import argparse
import logging
from pathlib import Path
from typing import TYPE_CHECKING, Any

from jaxeeg.cli import flags
from jaxeeg.errors import InputError

if TYPE_CHECKING:
    from jaxeeg.inference.live.sources import LiveSource

_log = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    flags.add_model(parser)
    signal = parser.add_argument_group("the signal")
    source = signal.add_mutually_exclusive_group()
    source.add_argument(
        "--lsl", default="", metavar="NAME", help="an LSL stream (default: the one of type EEG)"
    )
    source.add_argument("--replay", type=Path, metavar="RECORDING", help="a file, in real time")
    signal.add_argument(
        "--speed", type=float, default=1.0, help="of the replay; 0 for no pauses (default: 1)"
    )
    signal.add_argument(
        "--timeout",
        type=float,
        default=10.0,
        metavar="SECONDS",
        help="how long to look for the LSL stream (default: 10)",
    )
    signal.add_argument(
        "--duration", type=float, metavar="SECONDS", help="stop after this much signal"
    )
    flags.add_recording(parser)
    flags.add_windows(parser)
    parser.add_argument(
        "--baseline",
        type=flags.seconds_or_file,
        metavar="SECONDS|FILE",
        help="rest, for a model that needs it: the first seconds (default: 10), or a recording",
    )
    parser.add_argument(
        "--calibration",
        type=flags.seconds_or_file,
        nargs="+",
        metavar="SECONDS|FILE",
        help="for a model that z-scores by subject: the first seconds (default: 60), or recordings",
    )
    parser.add_argument("--json", action="store_true", help="print a JSON line for each window")
    parser.add_argument("--outlet", metavar="NAME", help="also publish an LSL stream of this name")


def run(args: argparse.Namespace) -> None:
    from jaxeeg.cli.live_display import live_output
    from jaxeeg.inference import Pipeline, Stream
    from jaxeeg.inference.live.lsl import LslOutlet
    from jaxeeg.inference.live.sources import follow

    calibration = _calibration(args.calibration)
    pipeline = Pipeline.load(args.workdir, fold=args.fold, trust_code=args.trust_code)
    outlet = LslOutlet(args.outlet, pipeline) if args.outlet else None
    source = _source(args)
    stream = Stream(
        pipeline,
        sfreq=source.sfreq,
        ch_names=source.ch_names,
        hop=args.hop,
        baseline=args.baseline,
        calibration=calibration,
        allow_flat=args.allow_flat,
    )
    _log.info("Following %s at %g Hz. Ctrl-C stops.", source.name, source.sfreq)
    with live_output(pipeline, as_json=args.json) as output:
        output.rest(stream.resting)
        for predictions in follow(stream, source, duration=args.duration):
            for prediction in predictions:
                if outlet:
                    outlet(prediction)
                output.show(prediction)
            output.rest(stream.resting)


def _calibration(given: list[Any] | None) -> Any:
    if given is None or all(isinstance(item, Path) for item in given):
        return given
    if len(given) > 1 or not isinstance(given[0], float):
        raise InputError("--calibration takes one number of seconds, or recordings.")
    return given[0]


def _source(args: argparse.Namespace) -> LiveSource:
    from jaxeeg.data.recordings.recording import open_recording
    from jaxeeg.inference.live.lsl import LslSource
    from jaxeeg.inference.live.sources import Replay

    hints = {"ch_names": args.ch_names, "units": args.units}
    if args.replay:
        return Replay(open_recording(args.replay, sfreq=args.sfreq, **hints), speed=args.speed)
    if args.sfreq:
        raise InputError("An LSL stream states its own rate. Leave out --sfreq, or add --replay.")
    return LslSource(args.lsl, timeout=args.timeout, **hints)
