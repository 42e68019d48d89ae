"""`jaxeeg predict`."""

from __future__ import annotations

import argparse
from pathlib import Path

from jaxeeg.cli import flags
from jaxeeg.cli.terminal import print_table, say
from jaxeeg.errors import InputError, check_choice


def add_arguments(parser: argparse.ArgumentParser) -> None:
    flags.add_model(parser)
    parser.add_argument("recording", type=Path, metavar="RECORDING")
    parser.add_argument(
        "--out", required=True, type=Path, metavar="FILE.csv", help="a row a window and target"
    )
    parser.add_argument("--plot", type=Path, metavar="FILE", help="a timeline: .png, .pdf or .svg")
    flags.add_recording(parser)
    parser.add_argument(
        "--span", type=_span, metavar="START:STOP", help="the seconds to predict (default: all)"
    )
    flags.add_windows(parser)
    parser.add_argument(
        "--baseline",
        type=flags.seconds_or_file,
        metavar="START:STOP|SECONDS|FILE",
        help="rest, for a model that needs it: a stretch, the first seconds, or another recording",
    )
    parser.add_argument(
        "--calibration",
        type=Path,
        nargs="+",
        metavar="FILE",
        help="the person's recordings, for an adapted model (default: this one)",
    )


def run(args: argparse.Namespace) -> None:
    import pandas as pd

    from jaxeeg._csv import to_csv
    from jaxeeg._files import atomic_path
    from jaxeeg.inference import Pipeline
    from jaxeeg.inference.summary import Summary

    _check_outputs(args)
    pipeline = Pipeline.load(args.workdir, fold=args.fold, trust_code=args.trust_code)
    names = ("sfreq", "ch_names", "units", "span", "hop", "baseline", "calibration", "allow_flat")
    tables = pipeline.iter_predict(args.recording, **{name: getattr(args, name) for name in names})
    summary, kept = Summary(pipeline.targets), []
    with atomic_path(args.out) as partial, partial.open("wb") as stream:
        for table in tables:
            stream.write(to_csv(table, header=not stream.tell()).encode())
            summary.add(table)
            if args.plot:
                kept.append(table)
    if not (answers := summary.table()).empty:
        print_table(answers)
        say("")
    say(*summary.lines(), f"Predictions: {args.out}")
    if args.plot:
        from jaxeeg.report import plot_timeline, save_figure

        figure = plot_timeline(pd.concat(kept, ignore_index=True))
        if pipeline.notices:
            figure.suptitle("\n".join(pipeline.notices), fontsize=7, wrap=True)
        save_figure(figure, args.plot)
        say(f"Timeline: {args.plot}")


def _span(text: str) -> tuple[float, float | None]:
    if not isinstance(span := flags.seconds_or_file(text), tuple):
        raise argparse.ArgumentTypeError(f"{text!r} is no START:STOP in seconds, such as 10:70")
    return span


def _check_outputs(args: argparse.Namespace) -> None:
    from jaxeeg.buckets.mirror import original_path

    if args.plot:
        from jaxeeg.report.style import FIGURE_FORMATS

        check_choice("The figure's file type", args.plot.suffix[1:].lower(), FIGURE_FORMATS)
    inputs = [args.recording, args.baseline, *(args.calibration or ())]
    workdir = original_path(args.workdir)
    inputs += [workdir / name for name in ("predictions.csv", "image_predictions.csv")]
    if args.out.is_dir():
        raise InputError(f"{args.out} is a folder. Give --out a file, such as predictions.csv.")
    for path in inputs:
        if isinstance(path, Path) and path.resolve() == args.out.resolve():
            raise InputError(f"--out would overwrite {path}. Choose another file.")
