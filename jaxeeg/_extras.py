"""Imports of optional dependencies."""

from __future__ import annotations

import importlib
from types import ModuleType

from jaxeeg.errors import MissingExtraError


def import_extra(module: str, extra: str) -> ModuleType:
    """Imports `module`, or says in one line which extra of jaxeeg brings what it lacks."""
    try:
        return importlib.import_module(module)
    except ModuleNotFoundError as error:
        raise MissingExtraError(
            f"{error.name} is not installed: run `pip install '.[{extra}]'` in jaxeeg's folder."
        ) from error
