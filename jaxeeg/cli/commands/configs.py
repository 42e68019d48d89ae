"""`jaxeeg configs`."""

from __future__ import annotations

import argparse

from jaxeeg.cli.terminal import say


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "config", nargs="?", metavar="NAME_OR_FILE[:variant]", help="print this one's fields"
    )


def run(args: argparse.Namespace) -> None:
    from jaxeeg.experiment import catalog
    from jaxeeg.experiment.fields import flatten

    if args.config is None:
        shipped = catalog.shipped_configs()
        width = max(map(len, shipped))
        for name, path in shipped.items():
            say(f"{name:{width}}  {catalog.describe(path).splitlines()[0]}")
        return
    path, _ = catalog.locate(args.config)
    if path.suffix == ".py":
        say(catalog.describe(path), "")
        if sweep := catalog.call_config_file(path, "get_sweep"):
            say(*(point.name for point in sweep.points))
            return
    # Printing imports nothing.
    fields = flatten(catalog.load_config(args.config, args.overrides, trust_code=True).to_dict())
    say(*(f"{name} = {value!r}" for name, value in fields.items()))
