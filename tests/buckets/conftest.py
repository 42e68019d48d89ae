import uuid

import pytest

from jaxeeg.buckets import mirror


@pytest.fixture(params=["file", "s3"])
def url(request, tmp_path):
    """An empty folder, by its URL."""
    if request.param == "file":
        return f"file://{tmp_path}/my bucket"
    request.getfixturevalue("s3")
    return f"s3://sound/{uuid.uuid4().hex}"


@pytest.fixture
def new_machine(tmp_path_factory, monkeypatch):
    """A call that gives this process an empty disk."""

    def move():
        disk = tmp_path_factory.mktemp("disk")
        monkeypatch.setenv("JAXEEG_DATA_DIR", str(disk / "data"))
        monkeypatch.setattr(mirror, "_roots", {False: disk / "copies"})

    move()
    return move
