"""A program written against a release keeps working. A release's pins are never changed."""

import importlib
import json
from pathlib import Path

import pytest

from tests.release.surface import MODULES, surface

HERE = Path(__file__).parent
PINS = {"0.1.0": "surface.json", "0.2.0": "surface-0.2.0.json"}


def read(release):
    return json.loads((HERE / PINS[release]).read_text(encoding="utf-8"))


@pytest.fixture(params=PINS)
def pinned(request):
    return read(request.param)


@pytest.fixture(scope="module")
def today():
    return surface()


def accepts_old_calls(old, new):
    """Whether every parameter kept its name, default and place, and new ones are optional."""
    if old is None or new is None:
        return old == new
    positional = old[: old.index("*")] if "*" in old else old
    added = set(new) - set(old)
    return (
        new[: len(positional)] == positional
        and set(old) <= set(new)
        and all("=" in word or word.startswith("*") for word in added)
    )


@pytest.mark.parametrize(
    ("new", "accepted"),
    [
        (["x", "n=1", "m=2", "*", "b=0", "a=0"], True),
        (["x", "m=2", "n=1", "*", "a=0"], False),
        (["x", "n=2", "*", "a=0"], False),
        (["x", "*", "n=1", "a=0"], False),
        (["x", "n=1", "*", "a=0", "b"], False),
    ],
)
def test_the_rule_itself(new, accepted):
    assert accepts_old_calls(["x", "n=1", "*", "a=0"], new) == accepted


def test_nothing_is_gone(today, pinned):
    assert [name for part in pinned for name in pinned[part].keys() - today[part].keys()] == []


def test_nothing_public_is_unpinned(today):
    newest = read(list(PINS)[-1])
    assert [name for part in today for name in today[part].keys() - newest[part].keys()] == []


def test_old_calls_still_work(today, pinned):
    now = today["names"]
    assert [n for n, old in pinned["names"].items() if not accepts_old_calls(old, now[n])] == []


def test_old_commands_still_work(today, pinned):
    for command, old in pinned["flags"].items():
        assert accepts_old_calls(["*", *old], ["*", *today["flags"][command]]), command


def test_defaults_and_variants_stay(today, pinned):
    assert {name: today["fields"][name] for name in pinned["fields"]} == pinned["fields"]
    assert all(set(old) <= set(today["configs"][name]) for name, old in pinned["configs"].items())


@pytest.mark.parametrize("module", MODULES)
def test_every_public_name_is_in_the_manual(module):
    page = (HERE.parents[1] / "docs" / "api.md").read_text(encoding="utf-8")
    assert [
        name for name in importlib.import_module(module).__all__ if f"`{name}`" not in page
    ] == []
