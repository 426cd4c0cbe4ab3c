"""The wheel, installed in a clean environment, and the tutorial's commands run with it."""

import os
import re
import shlex
import subprocess
import sys
import sysconfig
import venv
from importlib import metadata
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from astropy.io import fits
from packaging.requirements import Requirement

from subnyquist import simulate
from subnyquist.cli.shipped import ROOT
from subnyquist.demodulators.flags import Flag


def link_requirements(requirements, site, extras=(), linked=None):
    """Link into `site` what is required, and what that requires, from the tests' environment.

    That is far quicker than installing it, and leaves out the same packages.
    """
    linked = set() if linked is None else linked
    for own in map(Requirement, requirements or []):
        is_wanted = not own.marker or any(own.marker.evaluate({"extra": e}) for e in ("", *extras))
        if is_wanted and (own.name, *own.extras) not in linked:
            linked.add((own.name, *own.extras))
            package = metadata.distribution(own.name)
            for top in {file.parts[0] for file in package.files} - {"..", "__pycache__"}:
                if not (site / top).exists():
                    (site / top).symlink_to(package.locate_file(top))
            link_requirements(package.requires, site, own.extras, linked)


@pytest.fixture(scope="module")
def shell(tmp_path_factory):
    home = tmp_path_factory.mktemp("installed")
    environment = {k: v for k, v in os.environ.items() if not k.startswith("PYTHON")}
    build = [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", home]
    subprocess.run(build, cwd=ROOT, env=environment, check=True)
    wheel = next(home.glob("*.whl"))
    venv.create(home / "env", symlinks=True)
    site = Path(sysconfig.get_path("purelib", "venv", {"base": home / "env"}))
    link_requirements(next(metadata.distributions(path=[str(wheel)])).requires, site)
    # With no index, pip fails unless the links meet the wheel's requirements and the lock.
    pip = [sys.executable, "-m", "pip", "--python", home / "env", "install", "--no-index"]
    pip.append("--no-compile")
    subprocess.run([*pip, "-c", ROOT / "requirements.lock", wheel], env=environment, check=True)
    environment["PATH"] = f"{home / 'env/bin'}{os.pathsep}{os.defpath}"

    def run(script, folder):
        command = ["bash", "-ec", script]
        ran = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
        assert ran.returncode == 0, (ran.stdout + ran.stderr)[-3000:]
        return ran.stdout

    return run


def blocks(page, language):
    text = (ROOT / "docs" / page).read_text(encoding="utf-8")
    return "".join(re.findall(rf"(?s)```{language}\n(.*?)```", text))


FOLLOW = r"""
import re, shlex, subprocess, sys
from subnyquist.cli.main import main

for language, block in re.findall(r"(?s)```(sh|python)\n(.*?)```", sys.argv[1]):
    if language == "python":
        print("the page prints:")
        exec(block, {})
        continue
    for part in re.split(r"(?m)^(subnyquist (?!run).*)$", block.replace("\\\n", "")):
        if re.match("subnyquist (?!run)", part):
            assert main(shlex.split(part)[1:]) == 0, part
        else:
            subprocess.run(["bash", "-ec", part], check=True)
"""
"""Follows a page in one process, since the imports cost most commands more than their work."""


@pytest.fixture(scope="module")
def tutorial(shell, tmp_path_factory):
    """The folder in which the tutorial was followed, and what it printed."""
    folder = tmp_path_factory.mktemp("tutorial")
    page = (ROOT / "docs/tutorial.md").read_text(encoding="utf-8")
    return folder, shell(shlex.join(["python", "-uc", FOLLOW, page]) + " 2>&1", folder)


def test_the_tutorial_makes_the_files_that_it_names(tutorial):
    folder, shown = tutorial
    assert "missing_frames" in shown
    assert "Best with a slow camera" in shown
    text = (ROOT / "docs/tutorial.md").read_text(encoding="utf-8")
    named = re.findall(r"`([\w/]+\.(?:png|pdf|csv|fits|nc|md))`", text)
    assert len(named) > 5
    assert [name for name in named if not (folder / name).exists()] == []


def test_the_tutorial_recovers_one_pixel(tutorial):
    for name in ("stokes.nc", "dropped.nc"):
        result = xr.load_dataset(tutorial[0] / name)
        assert np.all(abs(result["stokes"] - [1, 1.2e-3, 5e-3, 1e-3]) < 3 * result["stokes_error"])
        assert result["usable"] == 1
    assert result["flag"] != 0
    assert xr.load_dataset(tutorial[0] / "linear.nc")["usable"] == 0


def test_the_tutorial_gets_maps_from_a_calibration_and_two_cameras(tutorial):
    folder, shown = tutorial
    offered = re.search(r"subnyquist stack .*", shown)[0]
    offered = offered.replace("night/cycle.csv", "modulation.csv")
    assert offered in " ".join(blocks("tutorial.md", "sh").replace("\\\n", "").split())
    assert "1 after night/camera1/frame_00039.fits" in shown
    assert "corrected" not in shown

    maps, series = (xr.load_dataset(folder / name) for name in ("maps.nc", "series.nc"))
    stokes = xr.load_dataset(folder / "truth.nc")["true_stokes"].transpose("component", "y", "x")
    q, u, v = stokes.values[1:] / stokes.values[0]
    truths = {"q": q, "u": u, "v": v, "linear_degree": np.hypot(q, u)}
    truths["angle"] = np.degrees(np.arctan2(u, q)) / 2 % 180
    assert maps["usable"].all()
    assert "saturat" not in shown
    for result in (maps, series):
        assert not (result["flag"] & Flag.SATURATED).any()
    for name, truth in truths.items():
        assert 0.8 < np.sqrt(np.mean(((maps[name] - truth) / maps[f"{name}_error"]) ** 2)) < 1.25
    photon_limit = np.sqrt(3 / 200) / 1e3
    assert np.std(maps["v"] - v) < 1.3 * photon_limit

    assert series["time"].values == pytest.approx([0.125, 0.375, 0.625, 0.875])
    mean = series["stokes"].mean("time")
    assert np.std(mean.sel(component="V") / mean.sel(component="I") - v) < 1.5 * photon_limit

    degree, error = map(float, shown.split("the page prints:")[1].split())
    i, q, u, _ = stokes.coarsen(y=2, x=2).mean().values
    assert degree == pytest.approx(np.median(np.hypot(q, u) / i), abs=3 * error)


def test_the_tutorial_makes_a_cube_of_a_scan(tutorial):
    with fits.open(tutorial[0] / "scan_stokes.fits") as cube:
        stokes, errors = cube["STOKES"].data, cube["STOKES_ERROR"].data
        for tuning in range(4):
            view = {"scene": "sunspot", "region": "penumbra", "wavelength_index": tuning}
            truth = simulate(**view, scheme="four_state", duration=0.04, seed=tuning)["true_stokes"]
            pulls = ((stokes[tuning] - truth.values) / errors[tuning])[..., 1:]
            assert 0.6 < pulls.std() < 1.3
        assert cube[0].header["CTYPE4"].startswith("WAVE")


def test_the_tutorial_forecasts_the_photon_limit(tutorial):
    table = pd.read_csv(tutorial[0] / "forecast/forecast.csv")
    asked = table[(table["frame_time"] == 0.025) & table["component"].isin(["Q", "U", "V"])]
    assert len(asked) >= 3
    photon_limit = np.sqrt(3 * (30_000 + 2**2) / (2 * 400)) / 30_000
    assert asked["photon_error"].to_numpy() == pytest.approx(photon_limit, rel=0.03)
    assert asked["error"].min() > 0.9 * photon_limit


def test_the_environment_holds_only_what_the_wheel_requires(shell, tmp_path):
    code = "from importlib.util import find_spec; print(find_spec('dask'), find_spec('pytest'))"
    assert shell(f'python -c "{code}"', tmp_path).split() == ["None", "None"]


def test_the_api_page(shell, tmp_path):
    (tmp_path / "page.py").write_text(blocks("api.md", "python") + "print(subnyquist.__file__)")
    assert "site-packages" in shell("python page.py", tmp_path)


def test_run_hands_other_arguments_to_snakemake(shell, tmp_path):
    shown = shell("subnyquist run -n --configfile config/quick.yaml --set name=mine", tmp_path)
    assert "results/mine/figures/snr_ratio.png" in shown
    assert not (tmp_path / "results").exists()
