"""The `jaxeeg` command."""

from jaxeeg.cli.program import main

__all__ = ["main"]
