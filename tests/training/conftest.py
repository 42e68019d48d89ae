import pytest

from tests.training import toy


@pytest.fixture(scope="session")
def unbroken(tmp_path_factory):
    """The weights and the result of the standard training on one device."""
    return toy.train(tmp_path_factory.mktemp("unbroken"))
