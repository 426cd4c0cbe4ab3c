"""A filtergraph's scan, from two cameras' frames to a cube of Stokes maps."""

from datetime import timedelta
from itertools import product
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from astropy.io import fits
from astropy.wcs import WCS
from nights import CYCLE, START, refused, warnings_of, with_options, write_cycle

import subnyquist

WAVELENGTHS = [6173.42, 6173.26, 6173.30]  # in the order of the scan, and unevenly spaced
SORTED = np.argsort(WAVELENGTHS)
SHAPE = (8, 10)
CAMERAS = (
    "stack camera1 --second camera2 --beam1 :,: --beam2 :,: --modulation cycle.csv "
    "--state-key STATE --gain 1 --flat flats1 --second-flat flats2 --split WAVELNTH -o scan.nc"
)
TWO_KEYS = CAMERAS.replace("--split", "--split SCANNUM --split")


def truth(scan, tuning):
    return 1e7 * (1 + tuning) * np.array([1, 0.01 * (1 + tuning), -0.02 * (1 + scan), 0.005])


def save(path, pixels, cards):
    Path(path).parent.mkdir(exist_ok=True)
    image = fits.PrimaryHDU(pixels.astype("f4"))
    image.header.update(cards)
    image.writeto(path, overwrite=True)


def observe(scans=1, frames=(4, 4, 4), **cards):
    """Each wavelength has its own flats, and the tuning takes no whole number of frames."""
    write_cycle()
    random, clock = np.random.default_rng(0), 0.0
    flats = random.uniform(0.9, 1.1, (3, 2, *SHAPE))
    for tuning, camera in np.ndindex(3, 2):
        label = {"WAVELNTH": WAVELENGTHS[tuning]}
        save(f"flats{camera + 1}/{tuning}.fits", flats[tuning, camera], label)
    for scan, tuning in np.ndindex(scans, 3):
        clock += 0.07
        for number in range(frames[tuning]):
            clock += 0.02
            header = {"DATE-OBS": (START + timedelta(seconds=clock)).isoformat()}
            header |= {"WAVELNTH": WAVELENGTHS[tuning], "SCANNUM": scan, "STATE": number % 4}
            header |= {key: value(tuning) for key, value in cards.items()}
            stokes = truth(scan, tuning)
            for camera, sign in enumerate((1, -1)):
                light = (stokes[0] + sign * CYCLE[number % 4] @ stokes[1:]) * flats[tuning, camera]
                path = f"camera{camera + 1}/{scan}_{tuning}_{number}.fits"
                save(path, random.poisson(light), header)


def solved(cli, line):
    warnings_of(cli, line)
    ran = cli("demodulate scan.nc -j 1 -o stokes.nc")
    assert ran.status == 0, ran.err
    return xr.load_dataset("stokes.nc"), ran.err


def assert_right(result, expected):
    """In every pixel, where a wrong flat would be off by hundreds of σ."""
    pulls = (result["stokes"] - np.array(expected)[..., None, None, :]) / result["stokes_error"]
    assert result["usable"].all()
    assert 0.7 < pulls.std() < 1.2
    assert abs(pulls).max() < 5


def test_one_cycle_for_each_wavelength_gives_a_cube(cli):
    observe(scans=2)
    result, warnings = solved(cli, TWO_KEYS)
    assert warnings == ""
    assert result["stokes"].dims == ("scannum", "wavelength", "y", "x", "component")
    assert result["wavelength"].values.tolist() == sorted(WAVELENGTHS)
    assert result.attrs["shared_dims"] == "y x"
    assert_right(result, [[truth(scan, tuning) for tuning in SORTED] for scan in range(2)])
    starts = 0.15 * (3 * np.arange(2)[:, None] + SORTED)
    np.testing.assert_allclose(result["burst_start"], starts, atol=1e-5)


def test_a_burst_is_solved_as_if_it_stood_alone(cli):
    observe(frames=(4, 12, 8))
    Path("camera2/0_1_5.fits").unlink()
    result, _ = solved(cli, CAMERAS)
    assert_right(result, [truth(0, tuning) for tuning in SORTED])
    assert result["flag"].max(["y", "x"]).values.tolist() == [1, 0, 0]  # only one has lost a frame
    warnings_of(cli, CAMERAS.replace("scan.nc", "each"))
    scan = subnyquist.read_observation("scan.nc")
    for wavelength in WAVELENGTHS:
        alone = subnyquist.read_observation(f"each/WAVELNTH_{wavelength}.nc")
        expected = subnyquist.demodulate(alone)["stokes"]
        np.testing.assert_array_equal(result["stokes"].sel(wavelength=wavelength), expected)
        selected = subnyquist.demodulate(scan.sel(wavelength=wavelength))
        np.testing.assert_array_equal(selected["stokes"], expected)
    lazy = subnyquist.demodulate(scan.chunk(wavelength=1))
    assert lazy["stokes"].chunks
    np.testing.assert_array_equal(lazy["stokes"], result["stokes"])
    np.testing.assert_allclose(subnyquist.efficiency(scan).sel(component="Q"), [3**-0.5] * 3)


@pytest.mark.parametrize("lost", [[3], [1], [1, 2, 3], [0, 1, 2, 3]])
def test_a_burst_that_lacks_a_state_spoils_no_other(cli, lost):
    observe(scans=2)
    for number in lost:
        for camera in (1, 2):
            Path(f"camera{camera}/1_0_{number}.fits").unlink()
    result, _ = solved(cli, TWO_KEYS)
    assert result["usable"].any(["y", "x"]).values.tolist() == [[1, 1, 1], [1, 1, 0]]
    assert result["stokes"].sel(scannum=1, wavelength=6173.42).isnull().all()
    assert_right(result.sel(scannum=0), [truth(0, tuning) for tuning in SORTED])


@pytest.mark.parametrize(("lost", "cause"), [("3", "too few exposures"), ("?", "it has no frames")])
def test_a_blank_burst_is_named_with_its_cause(cli, lost, cause):
    observe(scans=2)
    for path in list(Path().glob(f"camera?/1_0_{lost}.fits")):
        path.unlink()
    _, warnings = solved(cli, TWO_KEYS)
    [warning] = warnings.splitlines()
    assert "the burst at scannum 1, wavelength 6173.42 is left blank" in warning
    assert cause in warning


@pytest.mark.parametrize(
    "cards",
    [
        {"WAVEUNIT": lambda _: -10},
        {"WAVEUNIT": lambda _: "angstrom"},
        {"WAVEUNIT": lambda _: "A"},
        {"WAVELNTH": lambda tuning: (WAVELENGTHS[tuning], "[Angstrom] of the filter")},
    ],
)
def test_astropy_reads_the_wavelength_and_stokes_axes(cli, cards):
    observe(**cards)
    warnings_of(cli, CAMERAS)
    assert cli("demodulate scan.nc -j 1 -o stokes.fits").status == 0
    with fits.open("stokes.fits") as hdus:
        world = WCS(hdus[0].header, hdus)
        assert hdus[0].data.shape == (3, *SHAPE, 4)
        assert "WAVELNTH" not in hdus[0].header
    assert world.world_axis_physical_types[::3] == ["phys.polarization.stokes", "em.wl"]
    metres = world.pixel_to_world_values(0, 0, 0, np.arange(3))[3]
    np.testing.assert_allclose(1e10 * metres, sorted(WAVELENGTHS), rtol=1e-12)


def test_the_plot_has_maps_and_a_profile(cli):
    observe()
    figure = subnyquist.plot(solved(cli, CAMERAS)[0])
    maps, profile = figure.subfigs
    assert maps.get_suptitle() == "at wavelength = 6173.3"
    wavelengths, intensities = profile.axes[0].lines[0].get_data()
    assert list(wavelengths) == sorted(WAVELENGTHS)
    np.testing.assert_allclose(np.array(intensities, float), [2e7, 3e7, 1e7], rtol=1e-3)


def test_a_wavelength_without_a_flat_is_refused(cli):
    observe()
    Path("flats2/2.fits").unlink()
    refused(cli, CAMERAS, "flats2/0.fits", "WAVELNTH is 6173.42, and the frames' is 6173.3")
    assert warnings_of(cli, with_options("--ignore WAVELNTH", CAMERAS)) == ""


def test_darks_are_matched_too_and_otherwise_all_serve(cli):
    observe()
    for tuning, level in enumerate((100, 300)):
        save(f"darks/{tuning}.fits", np.full(SHAPE, level), {"WAVELNTH": WAVELENGTHS[tuning]})
    bare = CAMERAS.replace("--flat flats1 --second-flat flats2", "")
    warnings_of(cli, bare)
    raw = xr.load_dataset("scan.nc")["counts"]
    warnings_of(cli, with_options("--dark darks --second-dark darks", bare))
    subtracted = (raw - xr.load_dataset("scan.nc")["counts"]).mean(["y", "x", "exposure", "beam"])
    np.testing.assert_allclose(subtracted.sel(wavelength=WAVELENGTHS), [100, 300, 200])


def test_wavelengths_of_different_exposure_times_make_no_profile(cli):
    observe(EXPTIME=lambda tuning: 0.005 * (1 + tuning))
    refused(cli, CAMERAS, "EXPTIME is 0.01, but 0.005", "--ignore EXPTIME")


def test_a_camera_that_lags_is_refused(cli):
    observe()
    for path in Path("camera2").iterdir():
        late = np.datetime64(fits.getval(path, "DATE-OBS")) + np.timedelta64(7, "ms")
        fits.setval(path, "DATE-OBS", value=str(late))
    refused(cli, CAMERAS, "lags by 0.007 s", "--ignore DATE-OBS")
    assert warnings_of(cli, with_options("--ignore DATE-OBS", CAMERAS)) == ""


def test_both_cameras_need_a_flat(cli):
    observe()
    refused(cli, CAMERAS.replace("--second-flat flats2", ""), "only one camera has a flat")


def test_the_keywords_of_polarization_and_velocity_reach_the_result(cli):
    cards = {"POLCCONV": "(+HPLT,-HPLN,+HPRZ)", "POLCANGL": 12.5, "WAVEREF": "air", "OBS_VR": 310.0}
    observe(**{key: lambda _, value=value: value for key, value in cards.items()})
    warnings_of(cli, CAMERAS)
    assert cli("demodulate scan.nc -j 1 -o stokes.fits").status == 0
    assert {key: fits.getheader("stokes.fits")[key] for key in cards} == cards


@pytest.mark.parametrize("key", ["WAVELENGTH", "HIERARCH WAVELENGTH", "WAVELENGTH_NM"])
@pytest.mark.filterwarnings("ignore:Keyword name")
def test_any_spelling_of_the_wavelength_needs_one_exposure_time(cli, key):
    spelled = {key.removeprefix("HIERARCH "): WAVELENGTHS.__getitem__}
    observe(**spelled, EXPTIME=lambda tuning: 0.005 * (1 + tuning))
    line = CAMERAS.replace("--split WAVELNTH", f"--split '{key}' --ignore WAVELNTH")
    refused(cli, line, "EXPTIME is 0.01, but 0.005")


@pytest.mark.parametrize("frames", [4, 8])
def test_the_visits_to_a_wavelength_give_one_mean_map(cli, monkeypatch, frames):
    monkeypatch.setitem(globals(), "truth", lambda _, tuning, first=truth: first(0, tuning))
    observe(scans=2, frames=[frames] * 3)
    result, _ = solved(cli, with_options("--ignore SCANNUM", CAMERAS))
    assert_right(result, [truth(0, tuning) for tuning in SORTED])


def test_flats_that_are_scaled_to_the_continuum_leave_the_line_in_i(cli):
    observe()
    for camera, (tuning, depth) in product((1, 2), enumerate([1, 0.96, 0.55])):
        save(
            f"flats{camera}/{tuning}.fits", np.full(SHAPE, depth), {"WAVELNTH": WAVELENGTHS[tuning]}
        )
    warnings_of(cli, CAMERAS)
    flattened = xr.load_dataset("scan.nc")["counts"]
    warnings_of(cli, CAMERAS.replace("--flat flats1 --second-flat flats2", ""))
    np.testing.assert_allclose(flattened, xr.load_dataset("scan.nc")["counts"], rtol=1e-6)


@pytest.mark.parametrize("camera", ["camera1", "camera2"])
def test_wavelengths_of_different_gains_make_no_profile(cli, camera):
    observe(EGAIN=lambda _: 1)
    for path in Path(camera).glob("0_2_*"):
        fits.setval(path, "EGAIN", value=2)
    refused(cli, CAMERAS, f"{camera}/0_2_0.fits: EGAIN is 2, but 1", "A folder as the output")
    assert warnings_of(cli, CAMERAS.replace("scan.nc", "each")) == ""


SKY = {"CTYPE1": "RA---TAN", "CTYPE2": "DEC--TAN", "CDELT1": -1e-4, "CDELT2": 1e-4}
SKY |= {"CRVAL1": 150.0, "CRVAL2": 20.0, "CRPIX1": 1.0, "CRPIX2": 1.0}


def observe_sky(**cards):
    observe(**{key: lambda _, value=value: value for key, value in SKY.items()} | cards)


@pytest.mark.parametrize("option", ["", "--split CRVAL1"])
def test_bursts_of_different_places_do_not_get_the_first_one_s(cli, option):
    observe_sky(CRVAL1=lambda tuning: 150.0 + tuning, OBJECT="ABC".__getitem__)
    assert "CRVAL1" in warnings_of(cli, with_options(option, CAMERAS))
    scan = xr.load_dataset("scan.nc")
    assert not {"x", "y", "world_x", "world_y"} & set(scan.coords)
    header = fits.Header.fromstring(scan["wcs"].attrs["header"], sep="\n")
    assert "DATE-OBS" in header
    assert "OBJECT" not in header


@pytest.mark.parametrize(
    ("cards", "option"),
    [
        ({}, "--split CRVAL1"),
        ({"CRVAL1": lambda tuning: 150 + 1e-6 * tuning}, "--ignore CRVAL1"),
        ({"CRVAL3": WAVELENGTHS.__getitem__, "CDELT3": lambda _: 0.1}, ""),
    ],
)
def test_bursts_of_one_place_keep_its_coordinates(cli, cards, option):
    observe_sky(**cards)
    warnings_of(cli, with_options(option, CAMERAS))
    scan = xr.load_dataset("scan.nc")
    assert scan["x"][0] == pytest.approx(150, abs=1e-5)
    assert "CRVAL3" not in scan["wcs"].attrs["header"]
