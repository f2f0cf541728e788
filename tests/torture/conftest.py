import os
import shutil
import subprocess
import sys
from contextlib import ExitStack, closing
from pathlib import Path

import pytest

from tests.torture.disk import Disk
from tests.torture.form import IS_LONG
from tests.torture.servers import Forked, Forker

_HERE = Path(__file__).parent


def pytest_collection_modifyitems(items):
    for item in items:
        if IS_LONG and _HERE in item.path.parents:
            item.add_marker(pytest.mark.timeout(3600))


@pytest.fixture(scope="session")
def shim(tmp_path_factory):
    """The compiled library, or None where there can be none."""
    compiler = shutil.which("cc") or shutil.which("gcc")
    if sys.platform != "linux" or compiler is None:
        return None
    library = tmp_path_factory.mktemp("shim") / "shim.so"
    flags = ["-shared", "-fPIC", "-U_FORTIFY_SOURCE", "-o", library]
    subprocess.run([compiler, *flags, _HERE / "shim.c", "-ldl"], check=True)
    return library


@pytest.fixture(scope="session")
def forker(shim):
    if not hasattr(os, "fork"):
        pytest.skip("These servers are forked, which this system cannot do")
    with closing(Forker(shim)) as forker:
        yield forker


@pytest.fixture
def on_faulty_disk(forker, shim, tmp_path_factory):
    """Makes installations, not yet started, whose `disk` the test commands."""
    if shim is None:
        pytest.skip("Failing disk calls takes Linux and a C compiler")
    import resource

    # A Disk holds every file open that it has seen.
    _, most = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (most, most))
    with ExitStack() as running:

        def install(prepare=lambda site: None, **settings):
            folder = tmp_path_factory.mktemp("faulty").resolve()
            (folder / "disk").mkdir()
            site = Forked(forker, folder, data_dir=folder / "disk" / "data", **settings)
            prepare(site)
            site.disk = running.enter_context(closing(Disk(folder / "disk")))
            running.callback(site.stop)
            return site

        yield install
