"""Coupled and registered pixels through the driver: options, tiles, dask and files."""

import numpy as np
import pytest
import xarray as xr
from dask.callbacks import Callback
from scene_cases import observe, score, with_gaps, with_true_frames

from subnyquist import InputError, demodulate
from subnyquist.demodulators.flags import Flag
from subnyquist.execution import reader

YX = ("y", "x")


@pytest.fixture(scope="module")
def cube():
    """Two trials of 44 × 36 pixels, with gaps and an error for every count."""
    seen = observe(region="40:84,50:86", trials=2, duration=0.32, noise="photon", snr=2e3)
    return with_gaps(seen, 0.001)[["counts", "counts_error", "modulation", "step_time"]]


@pytest.fixture(scope="module")
def both(cube):
    return demodulate(cube, "shared")


@pytest.fixture
def small_tiles(monkeypatch):
    monkeypatch.setattr(reader, "SLAB_PIXELS", (600, 600))


def chunked(seen, **chunks):
    return seen.assign({name: seen[name].chunk(chunks) for name in ("counts", "counts_error")})


def assert_same(first, second):
    xr.testing.assert_allclose(first, second, rtol=1e-6, atol=1e-10)


@pytest.mark.parametrize(
    ("method", "options"),
    [("shared", {}), ("shared", {"register": YX, "patch": 16}), ("linear", {"register": YX})],
)
def test_results_ignore_chunks_and_tiles(cube, both, method, options, request):
    seen = cube if not options else cube.isel(trial=[0])
    whole, started = demodulate(seen, method, **options) if options else both, []
    with Callback(start=started.append):
        by_group = demodulate(chunked(seen, trial=1, y=7, exposure=9), method, **options)
        request.getfixturevalue("small_tiles")
        by_tile = demodulate(chunked(seen, x=11), method, **options)
    assert not started and len(by_tile.chunks["y"]) == 2
    assert_same(by_group.compute(scheduler="sync"), whole)
    assert_same(by_tile.compute(scheduler="sync"), whole)


def test_a_streamed_cube_ignores_jobs_and_tiles(cube, cli, request):
    seen = cube.isel(trial=0).transpose("exposure", "x", ...)
    seen.to_netcdf("cube.nc")
    whole = demodulate(seen, "shared", register=YX, window=0.16)
    request.getfixturevalue("small_tiles")
    line = "demodulate cube.nc --method shared --register y x --window 0.16"
    assert cli(f"{line} -j 1 -o one.nc").status == cli(f"{line} -j 2 -o two.nc").status == 0
    xr.testing.assert_identical(xr.load_dataset("one.nc"), xr.load_dataset("two.nc"))
    assert_same(xr.load_dataset("one.nc"), whole)


@pytest.mark.parametrize("output", ["stokes.nc", "stokes.fits", "stokes.csv"])
def test_every_format_takes_a_registered_result(cube, cli, output):
    cube.isel(y=slice(16), x=slice(16)).to_netcdf("cube.nc")
    ran = cli(f"demodulate cube.nc --method shared --register y x -j 1 -o {output}")
    assert ran.status == 0, ran.err


def test_trials_never_share_unless_told(cube, both):
    one = demodulate(cube.isel(trial=1), "shared")
    assert both.attrs["shared_dims"] == "y x" and both["stokes"].dims[:3] == ("trial", *YX)
    assert_same(both.isel(trial=1), one)


def test_the_user_chooses_dimensions_and_patch(cube):
    columns = demodulate(cube.isel(trial=0, x=[3, 4]), "shared", share="y")
    assert columns.attrs["shared_dims"] == "y" and (columns["patch_pixels"] == 44).all()
    assert columns["stokes"].dims == (*YX, "component")
    strips = demodulate(cube.isel(trial=0), "shared", share=("x", "y"), patch=(99, 4))
    assert (strips["patch_pixels"] == 36 * 4).all()


def test_wavelengths_share_too():
    found = score([observe(region="56:72,80:96", wavelength_index=None)])
    assert found.ratio < 1.7 and 0.6 < found.coverage < 0.76 and found.shared == 1


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"share": ("y", "z")}, "share names z, which is no pixel dimension"),
        ({"share": ("y", "y")}, "share names y twice"),
        ({"register": ("exposure",)}, "register names exposure"),
        ({"share": "y", "register": YX}, "register names x, along which"),
        ({"register": ("trial",)}, "register names trial"),
        ({"patch": (4, 5, 6)}, "patch has 3 numbers"),
        ({"patch": 0}, "patch must be a whole number"),
        ({"patch": 2.5}, "patch must be a whole number"),
    ],
)
def test_a_wrong_option_is_named(cube, options, cause):
    with pytest.raises(InputError, match=cause):
        demodulate(cube, "shared", **options)


@pytest.fixture(scope="module")
def shaken():
    return with_true_frames(motion=0.3)


def test_register_returns_the_motion_and_flags_the_border(shaken):
    result = demodulate(shaken, "linear", register=YX)
    pixel = (shaken["y"][1] - shaken["y"][0]).item()
    motion = shaken["true_motion"].sel(axis=list(YX)).values.reshape(100, -1, 2).mean(axis=1)
    shifts = result["frame_shift"].values
    assert np.std(shifts + motion / pixel) < 0.02
    source = np.arange(32)[:, None, None] - shifts
    inside = ((source >= 0) & (source <= 31)).all(axis=1)
    expected = ~np.outer(inside[:, 0], inside[:, 1])
    np.testing.assert_array_equal(result["flag"] & Flag.BORDER > 0, expected)
    assert not result["usable"].values[expected].any()


def test_register_brings_large_motion_back_to_the_floor():
    shaken = with_true_frames(motion=0.5)
    found = score([shaken], register=YX)
    assert found.ratio < 1.8 < score([shaken]).ratio and 0.6 < found.coverage < 0.76
    assert score([shaken], "linear", register=YX).ratio < score([shaken], "linear").ratio / 3


def test_register_does_not_spread_a_flaw(shaken):
    seen = shaken.copy(deep=True)
    seen["counts"][16, 16] = np.nan
    seen["counts"][10, 20, 50, 0] += 5
    found = score([seen], register=YX)
    assert found.ratio < 2 and found.silent < 0.01


def test_register_leaves_a_blank_field_alone():
    seen = observe(duration=0.2)
    seen["counts"][:] = np.random.default_rng(0).normal(1, 1e-4, seen["counts"].shape)
    assert abs(demodulate(seen, "shared", register=YX)["frame_shift"]).max() < 1e-9
