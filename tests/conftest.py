import gc
import shlex
from pathlib import Path
from types import SimpleNamespace

import pytest

import subnyquist
from subnyquist.cli.main import main

SHARED = Path(__file__).parents[2] / "shared" / "data"
SLOWEST = [
    "test_workflow",
    "test_installed",
    "test_real_seeing",
    "test_run",
    "test_spoilt_frames",
    "test_extending",
]


def pytest_collection_modifyitems(items):
    """The slowest files start first, so that none is left to run alone at the end."""
    items.sort(key=lambda item: [*SLOWEST, item.path.stem].index(item.path.stem))


def pytest_collection_finish():
    """All that has been imported lasts, so it need not be searched for garbage again and again."""
    gc.freeze()
    gc.set_threshold(20_000)


@pytest.fixture
def shared():
    """The path of an outside data file. These are not part of the project."""

    def find(name):
        if not (SHARED / name).exists():
            pytest.skip(f"../shared/data/{name} is absent")
        return SHARED / name

    return find


@pytest.fixture(scope="session")
def _observation():
    return subnyquist.simulate(seed=1)


@pytest.fixture
def observation(_observation):
    """One pixel at the paper's settings, free to be spoiled."""
    return _observation.copy(deep=True)


@pytest.fixture
def cli(tmp_path, monkeypatch, capsys):
    """Run a command line in an empty folder."""
    monkeypatch.chdir(tmp_path)

    def run(line):
        try:
            status = main(shlex.split(line))
        except SystemExit as stop:
            status = stop.code
        out, err = capsys.readouterr()
        return SimpleNamespace(status=status, out=out, err=err)

    return run
