"""Config files, found by path or by the name that they ship under."""

from __future__ import annotations

import ast
import inspect
import os
from pathlib import Path
from typing import Any

from ml_collections import ConfigDict

import jaxeeg
from jaxeeg._files import is_url, read_json
from jaxeeg.buckets.mirror import local_path, pull
from jaxeeg.errors import InputError, MissingFileError, did_you_mean
from jaxeeg.experiment.fields import references, to_settings, with_overrides
from jaxeeg.experiment.run.workdir import CODE, FORMAT_VERSION, stored_config
from jaxeeg.parts.references import run_file


def shipped_configs() -> dict[str, Path]:
    """Returns the file of each shipped config, by name."""
    package = Path(jaxeeg.__file__).parent
    # A wheel carries the folder inside the package; a checkout has it alongside.
    folder = package / "configs" if (package / "configs").is_dir() else package.parent / "configs"
    return {
        path.relative_to(folder).with_suffix("").as_posix(): path
        for path in sorted(folder.rglob("[!_]*.py"), key=lambda path: (len(path.parts), path))
    }


def describe(path: Path) -> str:
    """Returns the docstring of a config file, without running it."""
    return ast.get_docstring(ast.parse(path.read_bytes())) or ""


def locate(spec: str | os.PathLike[str]) -> tuple[Path, str]:
    """Returns the file and the variant that `NAME_OR_FILE[:variant]` stands for."""
    spec, shipped = os.fspath(spec), shipped_configs()
    if is_url(spec):
        path = local_path(spec)
        if path.suffix != ".json":
            raise InputError(f"{spec} is a URL, and a program. Download it, and read it first.")
        pull(
            path.parent, lambda name: name in (path.name, "run.json") or name.startswith(f"{CODE}/")
        )
        spec = str(path)
    name, _, variant = spec.rpartition(":")
    for candidate, chosen in ((spec, ""), (name, variant)):
        if candidate in shipped:
            return shipped[candidate], chosen
        if Path(candidate).expanduser().is_file():
            return Path(candidate).expanduser(), chosen
    raise MissingFileError(
        f"{name or spec!r} is neither a file nor a shipped config."
        f"{did_you_mean(name or spec, shipped)} `jaxeeg configs` lists them."
    )


def call_config_file(path: Path, function: str, variant: str = "") -> Any:
    """Runs a Python config file and returns `function([variant])`; None if it has no such."""
    try:
        getter = getattr(run_file(path), function, None)
        if getter is None:
            return None
        first = next(iter(inspect.signature(getter).parameters.values()), None)
        if variant and first is None:
            raise InputError(f"{path} has no variants. Leave out ':{variant}'.")
        return getter(variant) if variant or (first and first.default is first.empty) else getter()
    except InputError:
        raise
    except Exception as error:  # the file is the user's own program, so any failure is theirs
        raise InputError(f"{path} failed with {type(error).__name__}: {error}") from error


def load_config(
    spec: str | os.PathLike[str],
    overrides: dict[str, Any] | None = None,
    *,
    trust_code: bool = False,
) -> ConfigDict:
    """Loads a config.

    Args:
        spec: A shipped name, a Python file with `get_config`, or a run's config.json. A variant
            follows a colon, as in "scalingnet:smoke".
        overrides: Fields to set, by dotted name, as in `{"train.epochs": 3}`.
        trust_code: Whether the references in a config.json may be imported. A Python config is a
            program, so naming one is trusting it.

    Examples:
        >>> config = load_config("eegnet:smoke", {"train.epochs": 3})
        >>> config.model.name, config.data.name, config.train.epochs
        ('eegnet', 'synthetic', 3)
    """
    path, variant = locate(spec)
    if path.suffix == ".py":
        config = call_config_file(path, "get_config", variant)
        if config is None:
            raise InputError(
                f"{path} has no `get_config()` that returns a config. Add one; or, if the file "
                "defines a sweep, run it with `jaxeeg sweep`."
            )
    elif path.suffix == ".json" and not variant:
        record = path.with_name("run.json")
        code = read_json(record, version=FORMAT_VERSION).get("code", {}) if record.exists() else {}
        config = stored_config(
            read_json(path, version=FORMAT_VERSION), path.parent, code, trust_code, {}
        )
    else:
        raise InputError(f"{spec} is no config. Give a .py[:variant] file or a run's config.json.")
    config = with_overrides(config, overrides or {})
    for reference in references(to_settings(config)).values():
        reference.require_trust()
    return config
