import os
import shutil
import signal
import sys
from collections import defaultdict
from concurrent.futures import ThreadPoolExecutor

import pytest
from support import Cli, generate

from expertgen.parallel import pool, supervisor


@pytest.fixture(autouse=True, scope="session")
def _private_cache(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("EXPERTGEN_CACHE", str(tmp_path_factory.mktemp("cache")))
        yield


@pytest.fixture(autouse=True, scope="session")
def _ctrl_c_works():
    """A shell starts a background job with SIGINT ignored, and its children would inherit that."""
    signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture(scope="module")
def warm_workers():
    """Hands workers on from one command to the next. Starting them is most of a small command's time."""
    idle, new = defaultdict(list), supervisor._Process

    def start():
        key = os.getcwd(), *sys.path, *(item for item in os.environ.items() if item[0] != "PYTEST_CURRENT_TEST")
        try:
            child = idle[key].pop()
        except IndexError:
            child = parent.submit(new).result()  # A worker dies with the thread that started it.
        child.key = key
        return child

    def dismiss(barrier):
        child = vars(supervisor._mine).pop("child", None)
        if child is not None and child.process.poll() is None:
            idle[child.key].append(child)
        barrier.wait()

    with ThreadPoolExecutor(1) as parent, pytest.MonkeyPatch.context() as patch:
        patch.setattr(supervisor, "_Process", start)
        patch.setattr(pool, "dismiss", dismiss)
        yield
        for child in (child for own in idle.values() for child in own):
            child.stop()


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
