"""`bin`: against counts binned by hand, with faults inside a bin, and on a moving scene."""

import numpy as np
import pytest
import xarray as xr
from astropy.io import fits
from astropy.wcs import WCS
from dask.callbacks import Callback
from scene_cases import binned_hits, observe

from subnyquist import InputError, demodulate
from subnyquist.demodulators.flags import Flag
from subnyquist.demodulators.methods import METHODS
from subnyquist.execution import reader

KEPT = ["counts", "counts_error", "modulation", "step_time"]


@pytest.fixture(scope="module")
def _cube():
    return observe(region="50:75,70:96", duration=0.32, noise="photon", snr=1e3)[KEPT].drop_vars(
        "wavelength"
    )


@pytest.fixture
def cube(_cube):
    """25 × 26 pixels, with an error for every count."""
    return _cube.copy(deep=True)


def by_hand(seen, **bins):
    pixels = np.prod([*bins.values()])
    mean = seen[["counts"]].assign(variance=seen["counts_error"] ** 2).coarsen(bins, "trim").mean()
    error = np.sqrt(mean["variance"] / pixels)
    return seen.drop_dims(bins).assign(counts=mean["counts"], counts_error=error)


def assert_same(first, second):
    xr.testing.assert_allclose(first, second, rtol=1e-6, atol=1e-10)


@pytest.mark.parametrize("method", METHODS)
def test_every_method_solves_the_mean_counts(cube, method):
    width, options = (2, {}) if method == "shared" else (8, {})
    result = demodulate(cube, method, bin=width, **options)
    assert_same(result, demodulate(by_hand(cube, y=width, x=width), method, **options))
    assert (result.attrs["bin"], result.attrs["bin_dims"]) == (width, "y x")
    assert result["x"].attrs["units"] == "arcsec"


@pytest.mark.parametrize("along", ["y", "slit"])
def test_a_slit_is_binned_along_itself_alone(cube, along):
    slit = cube.rename(x="wavelength", y=along)
    assert_same(
        demodulate(slit, "linear", bin=3), demodulate(by_hand(slit, **{along: 3}), "linear")
    )


@pytest.mark.parametrize("method", ["linear", "shared"])
def test_bins_ignore_the_executor(cube, cli, monkeypatch, method):
    cube["counts"][3, 4], cube["counts"][20, 20, 5] = np.nan, np.nan
    cube = cube.transpose("exposure", "x", ...)
    whole, started = demodulate(cube, method, bin=2, window=0.16, keep_seeing=False), []
    for name, value in {"SLAB_FRAMES": 32 * 100, "SLAB_PIXELS": (100, 100)}.items():
        monkeypatch.setattr(reader, name, value)
    chunked = cube.assign(counts=cube["counts"].chunk(y=7, x=15, exposure=20))
    with Callback(start=started.append):
        lazy = demodulate(chunked, method, bin=2, window=0.16)
    assert not started
    assert_same(lazy.compute(scheduler="sync"), whole)
    assert_same(demodulate(cube, method, bin=2, window=0.16), whole)
    cube.to_netcdf("cube.nc")
    ran = cli(f"demodulate cube.nc --method {method} --bin 2 --window 0.16 -j 1 -o s.nc")
    assert "in bins of 2 along x y" in ran.out
    assert_same(xr.load_dataset("s.nc"), whole)


@pytest.mark.parametrize(
    ("value", "flag"), [(np.nan, Flag.MISSING_FRAMES), (9, Flag.OUTLIERS), (50, Flag.OUTLIERS)]
)
def test_a_spoilt_value_is_replaced_and_its_bin_keeps_the_frame(cube, value, flag):
    """The last is a cosmic ray that fills the well."""
    clean, lacking = demodulate(cube, "linear", bin=4), cube.copy(deep=True)
    lacking["counts"][:4, 4:8, 7] = np.nan
    cube["counts"][1, 6, 7, 0] = value
    result = demodulate(cube, "linear", bin=4, saturation=50)
    without_frame = abs(demodulate(lacking, "linear", bin=4)["stokes"] - clean["stokes"]).max()
    assert abs(result["stokes"] - clean["stokes"]).max() < without_frame / 5
    assert result["flag"][0, 1] & (Flag.MISSING_FRAMES | Flag.OUTLIERS) == flag


@pytest.mark.parametrize("stated", [True, False])
def test_one_saturated_pixel_makes_its_bin_unusable(cube, stated):
    """The bin's mean stays far below the level."""
    bright = 3 * cube["counts"][1, 6]
    level = bright.quantile(0.7).item()
    cube["counts"][1, 6] = bright.clip(max=level)
    result = demodulate(cube, "linear", bin=4, saturation=level if stated else None)
    assert np.argwhere(result["flag"].values & Flag.SATURATED).tolist() == [[0, 1]]
    assert not result["usable"][0, 1]


@pytest.mark.parametrize(("beam", "value"), [(slice(2), np.nan), (slice(2), 0), (0, 0), (1, 0.1)])
def test_a_dead_pixel_is_left_out_of_its_bin(cube, beam, value):
    cube = cube.isel(y=slice(4), x=slice(4))
    rest = cube.stack(pixel=("y", "x")).drop_vars(["pixel", "y", "x"]).isel(pixel=slice(1, None))
    expected = demodulate(by_hand(rest, pixel=15))
    cube["counts"][0, 0, :, beam] = value
    result = demodulate(cube, bin=4)
    for name in ("stokes", "stokes_error"):
        np.testing.assert_allclose(result[name].squeeze(), expected[name].squeeze(), rtol=1e-6)
    assert result["flag"].item() == Flag.PARTIAL_BIN and result["usable"].item()


def test_a_bin_of_dead_pixels_has_no_solution(cube):
    cube["counts"][:4, :4] = np.nan
    result = demodulate(cube, "linear", bin=4)
    assert result["flag"][0, 0] == Flag.NO_SOLUTION
    assert result["stokes"].isnull().sum() == 4


def test_pixels_of_a_few_photons_are_binned_without_bias(cube):
    """A seventh of each pixel's frames have no photon in either beam."""
    rows = cube["modulation"].values[::10]
    mean = 1 + np.outer(rows[:, 1:] @ [0.3, -0.2, 0.1], [1, -1])
    photons = np.random.default_rng(0).poisson(mean, (32, 32, *mean.shape)).astype(float)
    faint = cube[["modulation", "step_time"]].assign(counts=(cube["counts"].dims, photons))
    result = demodulate(faint, "linear", bin=16)
    assert (abs(result["stokes"] - [1, 0.3, -0.2, 0.1]) < 4 * result["stokes_error"]).all()
    assert result["usable"].all()


@pytest.mark.parametrize("method", ["gaussian", "shared"])
def test_the_errors_cover_on_a_moving_scene(method):
    deviations = []
    for seed in range(3):
        seen = observe(seed, region="40:88,56:104", snr=1e3)
        result = demodulate(seen, method, bin=4, keep_seeing=False)
        truth = seen["true_stokes"].coarsen(y=4, x=4).mean()
        deviations.append(((result["stokes"] - truth) / result["stokes_error"]).values[..., 1:])
    assert 0.6 < np.mean(np.abs(deviations) < 1) < 0.78
    assert np.mean(np.abs(deviations).max(axis=-1) > 4) < 0.01


def test_a_binned_fits_result_is_placed_where_its_pixels_were(cube, cli):
    header = fits.Header({"CTYPE1": "BEAM", "CTYPE2": "EXPOSURE"})
    for axis, kind, pixel, value in [(3, "RA---TAN", 9.0, 0.001), (4, "DEC--TAN", 4.0, 60.0)]:
        cards = {"CTYPE": kind, "CUNIT": "deg", "CRPIX": pixel, "CRVAL": value, "CDELT": 1e-3}
        header.update({f"{key}{axis}": own for key, own in cards.items()})
    header.update(PC3_3=0.8, PC3_4=-0.6, PC4_3=0.6, PC4_4=0.8)
    fits.writeto("cube.fits", cube["counts"].values, header)
    cube["modulation"].to_pandas().to_csv("rows.csv")
    line = "demodulate cube.fits --modulation rows.csv --step-time 1e-3 --method linear --bin 4"
    assert cli(f"{line} -j 1 -o s.fits").status == cli(f"{line} -j 1 -o s.nc").status == 0
    x, y = np.meshgrid(np.arange(6), np.arange(6))
    expected = WCS(header).celestial.wcs_pix2world(4 * x + 1.5, 4 * y + 1.5, 0)
    found = WCS(fits.getheader("s.fits")).celestial.wcs_pix2world(x, y, 0)
    np.testing.assert_allclose(found, expected, rtol=0, atol=1e-9)
    stored = xr.load_dataset("s.nc")
    np.testing.assert_allclose(stored["world_ra"] % 360, expected[0], rtol=0, atol=1e-6)
    np.testing.assert_allclose(stored["world_dec"], expected[1], rtol=0, atol=1e-6)


@pytest.mark.parametrize(
    ("width", "cause"),
    [(0, "whole number"), (2.5, "whole number"), (26, "wider than the 25 pixels of y")],
)
def test_a_bin_that_cannot_be_is_refused(cube, width, cause):
    with pytest.raises(InputError, match=cause):
        demodulate(cube, bin=width)


def test_only_pixels_on_the_sky_are_binned(cube):
    with pytest.raises(InputError, match=r"needs an image or a slit.*trial, wavelength"):
        demodulate(cube.rename(y="trial", x="wavelength"), bin=2)


@pytest.mark.parametrize("sigmas", [100, 300])
def test_a_hit_in_every_bin_leaves_the_errors_honest(sigmas):
    covered, silent = binned_hits(sigmas, range(2))
    assert 0.6 < covered < 0.8 and silent < 0.03


@pytest.mark.parametrize("frames", [4, 8])
def test_the_bins_of_a_clean_short_burst_lose_no_values(frames):
    covered, silent = binned_hits(0, range(2), frames)
    assert covered > 0.6 and silent < 0.005
