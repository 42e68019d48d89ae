"""The manual's examples run, its links lead somewhere, and its commands parse."""

import doctest
import importlib
import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

from jaxeeg.cli.program import _split_overrides, build_parser
from jaxeeg.experiment import load_config
from jaxeeg.experiment.catalog import shipped_configs
from scripts import reference

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
EXAMPLE_FILES = [
    file for file in sorted(ROOT.glob("jaxeeg/**/*.py")) if b">>>" in file.read_bytes()
]
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)


def blocks(page, language):
    text = page.read_text(encoding="utf-8")
    return re.findall(rf"^```{language}\n(.*?)^```", text, re.MULTILINE | re.DOTALL)


@pytest.mark.parametrize(
    "page",
    [
        pytest.param(page, id=page.stem, marks=[pytest.mark.optimised] * (page.stem == "tutorial"))
        for page in PAGES
        if blocks(page, "python")
    ],
)
def test_examples_run(page, tmp_path, monkeypatch):
    """Runs every page's Python, and the tutorial's commands between its Python."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    namespace, python, said = {"__name__": "__main__"}, blocks(page, "python"), ""
    for code in blocks(page, "(?:python|sh)") if page.stem == "tutorial" else python:
        if code in python:
            exec(compile(code, str(page), "exec"), namespace)
        else:
            said += subprocess.check_output(["bash", "-ec", code], text=True)
    assert said.count("The model beats") == 2 * (page.stem == "tutorial")


@pytest.mark.parametrize("file", EXAMPLE_FILES, ids=lambda file: file.stem)
def test_the_docstrings_examples_hold(file, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    module = importlib.import_module(".".join(file.relative_to(ROOT).with_suffix("").parts))
    failed, tried = doctest.testmod(module, optionflags=doctest.ELLIPSIS)
    assert tried and not failed


@pytest.mark.parametrize("name", reference.PAGES)
def test_the_reference_is_that_of_the_source(name):
    written = (ROOT / "docs" / name).read_text(encoding="utf-8")
    assert written == reference.PAGES[name](), "Run `make reference`."


@each_page
def test_commands_use_real_flags_configs_and_fields(page):
    parser = build_parser()
    for line in "".join(blocks(page, "(?:sh|bash)")).replace("\\\n", " ").splitlines():
        if line.startswith("jaxeeg "):
            command = re.split(r" [|>&]", line)[0]
            words, overrides = _split_overrides(shlex.split(command, comments=True)[1:], parser)
            config = getattr(parser.parse_args(words), "config", None) or ""
            if not (config.isupper() or config.startswith("sweeps/") or "." in config) and config:
                assert load_config(config, overrides)


@each_page
def test_links_lead_somewhere(page):
    text = page.read_text(encoding="utf-8")
    for file, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", text):
        target = page.parent / file if file else page
        assert target.exists(), file
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]


def test_every_page_and_every_sweep_is_listed():
    readme, papers = (path.read_text("utf-8") for path in (PAGES[0], ROOT / "docs" / "papers.md"))
    assert [page.name for page in PAGES[1:] if f"docs/{page.name}" not in readme] == []
    assert [n for n in shipped_configs() if "/" in n and f"`{n}`" not in papers] == []
