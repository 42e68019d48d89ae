import gc
import os
from pathlib import Path

import pytest

from tests.buckets.server import serving

os.environ.setdefault("JAX_PLATFORMS", "cpu")
os.environ.setdefault("MPLBACKEND", "Agg")

OPTIMISED_FOLDERS = ("models", "pytorch", "release", "signal")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    slow = set(Path(__file__).with_name("slow.txt").read_text().splitlines())
    for item in items:
        if item.name in slow:
            item.add_marker(pytest.mark.slow)
        if item.path.parent.name in OPTIMISED_FOLDERS:
            item.add_marker(pytest.mark.optimised)
    # Those folders' tests are short, so with them last the workers end together.
    items.sort(key=lambda item: item.path.parent.name in OPTIMISED_FOLDERS)


def pytest_collection_finish():
    # The libraries that are now imported stay for good, so the collector need not walk them.
    gc.freeze()
    gc.set_threshold(10_000)


@pytest.fixture(scope="session")
def real_eeg():
    """The folder of real recordings, which holds `eegmat/` and `formats/`."""
    folder = os.environ.get("JAXEEG_TEST_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("set JAXEEG_TEST_DATA to a folder of real recordings")
    return Path(folder).resolve()


@pytest.fixture(scope="session", autouse=True)
def _scratch_data_dir(tmp_path_factory):
    """Keeps prepared data and caches out of the developer's own data folder."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("JAXEEG_DATA_DIR", str(tmp_path_factory.mktemp("jaxeeg-data")))
        yield


@pytest.fixture(scope="session", autouse=True)
def _compile_once(tmp_path_factory):
    """Lets tests share compiled programs. A command run in this process then keeps this cache."""
    from jaxeeg.training import enable_compilation_cache  # after JAX_PLATFORMS is set

    enable_compilation_cache(tmp_path_factory.mktemp("compiled"))


@pytest.fixture(scope="session")
def s3():
    """Points this process and its children at a local S3 server, and gives its address."""
    with serving() as variables, pytest.MonkeyPatch.context() as patch:
        for name, value in variables.items():
            patch.setenv(name, value)
        yield variables["AWS_ENDPOINT_URL"]
