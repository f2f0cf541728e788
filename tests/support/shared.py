"""Reference material that cannot be redistributed: real machine files and the official schemas."""

import os
from pathlib import Path

import pytest


def shared_path(*parts):
    """A path under STANFORD_TEST_SHARED. Skips the calling test where that is not set."""
    folder = os.environ.get("STANFORD_TEST_SHARED")
    if not folder:
        pytest.skip("set STANFORD_TEST_SHARED to a folder of real samples and official schemas")
    return Path(folder).joinpath(*parts)
