"""Writes docs/fields.md and docs/api.md from the source. MkDocs also loads it, for its hooks."""

from __future__ import annotations

import dataclasses
import importlib
import inspect
import re
from pathlib import Path
from typing import Any

ROOT = Path(__file__).parents[1]
# The public modules, each with the pages that show it at work.
MODULES = {
    "jaxeeg.experiment": "configs own-parts",
    "jaxeeg.data": "datasets recordings preprocessing",
    "jaxeeg.data.builder": "datasets",
    "tfds_deap": "datasets",
    "jaxeeg.signal": "signal",
    "jaxeeg.models": "models learners",
    "jaxeeg.training": "training accelerators clusters",
    "jaxeeg.evaluation": "evaluation",
    "jaxeeg.report": "evaluation",
    "jaxeeg.inference": "inference scikit-learn",
    "jaxeeg.pytorch": "pytorch",
    "jaxeeg.errors": "",
}
_MADE = "<!-- Written by `make reference` from the docstrings. Edit those. -->"
_FIELDS = """# Config fields

Set any of these with `--config.FIELD=VALUE`, or in a [config file](configs.md). The defaults are
those of `default_config()`; `jaxeeg configs NAME` prints a shipped config's own values."""
_API = """# Commands and names

These keep working in later releases; everything else is internal. Time is the last axis, leading
axes are batch axes, rates are in Hz and signals in microvolts. `help(NAME)`, and the site that
`make docs` builds, give each name's arguments. Messages go to the `jaxeeg` logger.

## Commands

`jaxeeg COMMAND --help` lists a command's flags. The exit status is 0, or 2 after a mistake of the
user's, or 128 plus the signal after Ctrl-C or SIGTERM."""


def fields_page() -> str:
    """Returns a table for each section of a config."""
    from jaxeeg.experiment.config import Settings

    def table(section: Any, prefix: str) -> str:
        meanings = {
            k: v for kind in type(section).__mro__[::-1] for k, v in _attributes(kind).items()
        }
        rows = [
            (f"`{prefix}{name}`", f"`{value!r}`" * (value not in ("", (), {})), meanings[name])
            for name, value in vars(section).items()
            if not dataclasses.is_dataclass(value)
        ]
        return _table(("Field", "Default", "Meaning"), rows)

    parts = [_FIELDS, table(Settings(), "")]
    for name, section in vars(Settings()).items():
        if dataclasses.is_dataclass(section):
            parts += [f"## {name}", table(section, f"{name}.")]
    return "\n\n".join([*parts, _MADE]) + "\n"


def api_page() -> str:
    """Returns the commands, and each public module's names."""
    from jaxeeg.cli.program import COMMANDS

    commands = [
        (f"`jaxeeg {name}`", f"{text[0].upper()}{text[1:]}.") for name, text in COMMANDS.items()
    ]
    parts = [_API, _table(("Command", "Does"), commands)]
    for name, pages in MODULES.items():
        module = importlib.import_module(name)
        links = ", ".join(f"[{page}]({page}.md)" for page in pages.split())
        rows = [(f"`{each}`", _summary(getattr(module, each))) for each in sorted(module.__all__)]
        parts += [f"## {name}", *[f"See {links}."] * bool(links), _table(("Name", "Is"), rows)]
    return "\n\n".join([*parts, _MADE]) + "\n"


PAGES = {"fields.md": fields_page, "api.md": api_page}


def _attributes(kind: type) -> dict[str, str]:
    listed = inspect.cleandoc(kind.__doc__ or "").partition("Attributes:\n")[2]
    entries = re.findall(r"^    (\w+): (.*(?:\n {8}.*)*)", listed, re.MULTILINE)
    return {name: " ".join(text.split()) for name, text in entries}


def _summary(value: Any) -> str:
    if not callable(value):
        return f"A constant with the entries {', '.join(f'`{key}`' for key in value)}."
    return " ".join((inspect.getdoc(value) or "").partition("\n\n")[0].split())


def _table(header: tuple[str, ...], rows: list[Any]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join(
        "| " + " | ".join(cell.replace("|", "\\|") for cell in line) + " |" for line in lines
    )


def on_files(files: Any, config: Any) -> Any:
    """Adds the README as the site's first page, and a page of docstrings for each module."""
    from mkdocs.structure.files import File

    readme = (ROOT / "README.md").read_text(encoding="utf-8")
    # The site has the manual alone, so a link to another file becomes plain text.
    readme = re.sub(r"\[([^]]+)\]\((?!docs/|https?:|#)[^)]+\)", r"\1", readme)
    pages = {"index.md": readme.replace("](docs/", "](")}
    for module in MODULES:
        names = sorted(importlib.import_module(module).__all__)
        blocks = "\n\n".join(f"::: {module}.{name}" for name in names)
        pages[f"api/{module}.md"] = f"# {module}\n\n{blocks}\n"
    for name, content in pages.items():
        files.append(File.generated(config, name, content=content))
    config.nav.append({"Docstrings": [{module: f"api/{module}.md"} for module in MODULES]})
    return files


if __name__ == "__main__":
    for file, page in PAGES.items():
        (ROOT / "docs" / file).write_text(page(), encoding="utf-8")
