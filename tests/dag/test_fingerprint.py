"""However a script reaches a module, an edit to that module changes the script's fingerprint."""

import shutil

import pytest

from subnyquist.dag import fingerprint


@pytest.fixture
def changes(tmp_path, monkeypatch):
    package = tmp_path / "subnyquist"
    shutil.copytree(fingerprint.PACKAGE, package, ignore=shutil.ignore_patterns("__pycache__"))
    monkeypatch.setattr(fingerprint, "PACKAGE", package)
    (package / "physics/near.py").write_text(
        "from . import timing\nfrom ..core.seeds import stream"
    )

    def check(code, edited, **options):
        (script := tmp_path / "script.py").write_text(code)
        before = fingerprint.fingerprint(script, **options)
        with (package / edited).open("a") as file:
            file.write("\nEDITED = 1\n")
        return fingerprint.fingerprint(script, **options) != before

    return check


@pytest.mark.parametrize(
    ("code", "edited", "expected"),
    [
        ("import subnyquist", "demodulators/sparse_kernels.py", True),
        ("import subnyquist as sn", "physics/camera.py", True),
        ("import subnyquist.core.seeds", "physics/camera.py", True),
        ("from subnyquist import *", "physics/camera.py", True),
        ("from subnyquist import demodulate", "demodulators/gaussian/solver.py", True),
        ("from subnyquist.physics import near", "physics/timing.py", True),
        ("from subnyquist.physics import near", "core/seeds.py", True),
        ("from subnyquist.physics.optics import flc", "physics/__init__.py", True),
        ("from subnyquist.physics.optics import flc", "__init__.py", True),
        ("def f():\n    from subnyquist.core import seeds", "core/seeds.py", True),
        ("from subnyquist import InputError", "physics/camera.py", False),
        ("from subnyquist.physics.optics import flc", "physics/camera.py", False),
    ],
)
def test_what_an_edit_reaches(changes, code, edited, expected):
    assert changes(code, edited) == expected


def test_a_method_that_is_never_loaded_does_not_count(changes):
    code, unused = "from subnyquist.demodulators import methods", ["subnyquist.demodulators.sparse"]
    assert not changes(code, "demodulators/sparse_kernels.py", never_loaded=unused)
    assert changes(code, "demodulators/linear.py", never_loaded=unused)


@pytest.mark.parametrize(
    ("module", "libraries"),
    [
        ("subnyquist.core.seeds", {"numpy"}),
        ("subnyquist.experiments.stages.seeing", {"numpy", "scipy"}),
        ("subnyquist.physics.sampling", {"numpy", "emcee"}),
        ("subnyquist.demodulators.sparse", {"numpy", "scipy", "numba"}),
    ],
)
def test_a_new_version_of_a_library_reaches_the_code_that_uses_it(monkeypatch, module, libraries):
    def with_newer(library):
        monkeypatch.setattr(fingerprint, "_version", lambda name: "2" if name == library else "1")
        return fingerprint.fingerprint(module)

    reached = {each for each in fingerprint.LIBRARIES if with_newer(each) != with_newer(None)}
    assert reached == libraries
