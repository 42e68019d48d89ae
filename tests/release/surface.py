"""The public surface as data. To pin additions, see `python -m tests.release.surface`."""

import argparse
import dataclasses
import importlib
import inspect
import json
import re
import runpy

from jaxeeg._files import plain
from jaxeeg.cli.program import build_parser
from jaxeeg.data import dataset_names
from jaxeeg.experiment import default_config
from jaxeeg.experiment.catalog import shipped_configs
from jaxeeg.experiment.fields import flatten

PACKAGES = "signal data data.builder models training evaluation experiment report inference pytorch"
MODULES = [*(f"jaxeeg.{name}" for name in PACKAGES.split()), "jaxeeg.errors", "tfds_deap"]
RUN_MEMBERS = ("results", "info", "finished", "folds", "predictions", "image_predictions")


def parameters(function):
    """Returns e.g. ["x", "size=(224, 224)", "*", "exact=False"]; None for what has no signature."""
    try:
        signature = inspect.signature(function)
    except (TypeError, ValueError):
        return None
    words = []
    for p in signature.parameters.values():
        if p.kind is p.KEYWORD_ONLY and "*" not in words:
            words.append("*")
        prefix = {p.VAR_POSITIONAL: "*", p.VAR_KEYWORD: "**"}.get(p.kind, "")
        default = "" if p.default is p.empty else "=" + re.sub(r" at 0x\w+", "", repr(p.default))
        words.append(prefix + p.name + default)
    return words


def members(cls):
    """Yields the public methods and properties that jaxeeg, not a library, gave a class."""
    for base in cls.__mro__:
        if base.__module__.startswith(("jaxeeg", "tfds_deap")):
            for name, member in vars(base).items():
                is_code = hasattr(member, "__get__") and not name.startswith(("_", "set_"))
                if is_code and (cls.__name__ != "Run" or name in RUN_MEMBERS):
                    yield name


def names():
    found = {}
    for module in map(importlib.import_module, MODULES):
        for name in module.__all__:
            value, path = getattr(module, name), f"{module.__name__}.{name}"
            if not inspect.isclass(value):
                found[path] = parameters(value)
                continue
            found[path] = parameters(value if dataclasses.is_dataclass(value) else value.__init__)
            found |= {f"{path}.{each}": parameters(getattr(value, each)) for each in members(value)}
    return found


def flags():
    (commands,) = (a for a in build_parser()._actions if isinstance(a, argparse._SubParsersAction))
    return {
        name: [
            flag + ("=" if not action.required else "")
            for action in parser._actions
            for flag in action.option_strings or [action.dest]
            if action.dest != "help"
        ]
        for name, parser in commands.choices.items()
    }


def surface():
    configs = shipped_configs().items()
    return {
        "names": names(),
        "flags": flags(),
        "fields": plain(flatten(default_config().to_dict())),
        "configs": {name: list(runpy.run_path(str(p)).get("VARIANTS", ())) for name, p in configs},
        "datasets": dict.fromkeys(dataset_names()),
    }


if __name__ == "__main__":
    parts = (
        f'"{part}": {{\n'
        + ",\n".join(f"  {json.dumps(k)}: {json.dumps(v)}" for k, v in sorted(entries.items()))
        + "\n}"
        for part, entries in surface().items()
    )
    print("{" + ",\n".join(parts) + "}")
