import shutil
import signal

import pytest
from support import Cli, generate


@pytest.fixture(autouse=True, scope="session")
def _private_cache(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("EXPERTGEN_CACHE", str(tmp_path_factory.mktemp("cache")))
        yield


@pytest.fixture(autouse=True, scope="session")
def _ctrl_c_works():
    """A shell starts a background job with SIGINT ignored, and its children would inherit that."""
    signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture
def cli(capfd):
    return Cli(capfd)


@pytest.fixture(scope="session")
def reference(tmp_path_factory):
    """An undisturbed dataset with `generate`'s defaults, and its summary. Not to be changed."""
    folder = tmp_path_factory.mktemp("reference") / "data"
    return folder, generate(folder)


@pytest.fixture
def dataset(reference, tmp_path):
    """A copy of that dataset."""
    return shutil.copytree(reference[0], tmp_path / "data")
