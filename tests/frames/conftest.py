import shutil

import pytest
from nights import put


@pytest.fixture(scope="session")
def _night(tmp_path_factory):
    folder = tmp_path_factory.mktemp("night")
    for number in range(12):
        put(number, folder=folder)
    return folder


@pytest.fixture
def night(cli, _night):
    """Twelve frames in the folder `night`, free to be spoiled."""
    shutil.copytree(_night, "night")
