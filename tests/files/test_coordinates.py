"""Astropy places each pixel of a result where it places the input's; and writers lose nothing."""

import shutil
import subprocess
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from astropy.io import fits
from astropy.time import Time
from astropy.units import Unit
from astropy.utils import iers
from astropy.wcs import WCS

from subnyquist import demodulate, read_observation, simulate
from subnyquist.core.errors import InputWarning
from subnyquist.files.fits.world import binned
from subnyquist.files.results import write_as
from subnyquist.files.tables import writing as csv_writing
from subnyquist.observation.dataset import check

pytestmark = pytest.mark.filterwarnings("ignore::astropy.wcs.FITSFixedWarning")

SEEN = simulate(scheme="cube", trials=12, duration=0.2)
CONTEXT = {"DATE-OBS": "2024-05-01T10:00:00", "DSUN_OBS": 1.5e11, "HGLN_OBS": 0.0, "HGLT_OBS": -4.0}
CONTEXT |= {"TELESCOP": "GREGOR"}


def axis(number, kind, unit, value, step, key=""):
    own = {"CTYPE": kind, "CUNIT": unit, "CRPIX": 2.0, "CRVAL": value, "CDELT": step}
    return {f"{name}{number}{key}": entry for name, entry in own.items()}


SUN = axis(3, "HPLN-TAN", "arcsec", 0.05, 0.1) | axis(4, "HPLT-TAN", "arcsec", -200.0, 0.1)
SKY = axis(3, "RA---TAN", "deg", 150.0, -0.5) | axis(4, "DEC--TAN", "deg", 60.0, 0.5)
SLIT = axis(4, "HPLT-TAN", "arcsec", -200.0, 0.1) | axis(5, "HPLN-TAN", "arcsec", 300.0, 0.1)
HEADERS = {
    "sun": SUN,
    "turned": SUN | {"PC3_3": 0.8, "PC3_4": -0.6, "PC4_3": 0.6, "PC4_4": 0.8},
    "CROTA": SUN | {"CROTA4": 20.0},
    "CD": SUN | {"CD3_3": 0.08, "CD3_4": -0.06, "CD4_3": 0.06, "CD4_4": 0.08},
    "PC alone": {key: SUN[key] for key in SUN if key[:5] != "CDELT"}
    | {"PC3_3": 0.08, "PC3_4": -0.06, "PC4_3": 0.06, "PC4_4": 0.08},
    "old PC": SUN | {"PC003003": 0.8, "PC003004": -0.6, "PC004003": 0.6, "PC004004": 0.8},
    "FK4": SKY | {"RADESYS": "FK4", "EQUINOX": 1950.0},
    "alternate": SUN
    | axis(3, "RA---TAN", "deg", 9.0, 0.1, "A")
    | axis(4, "DEC--TAN", "deg", 5.0, 0.1, "A"),
    "slit": {"WCSAXES": 5} | axis(3, "WAVE-LOG", "nm", 400.0, 100.0) | SLIT,
    "velocity": axis(3, "VOPT-F2W", "km/s", 0.0, 9e3)
    | axis(4, "UTC", "s", 5.0, 2.0)
    | {"RESTWAV": 6.3e-7, "MJDREF": 60431.0},
}


def save_cube(keywords, context=CONTEXT):
    image = fits.PrimaryHDU(SEEN["counts"].values.reshape(3, 4, 20, 2))
    image.header.update(keywords | context | {"STEPTIME": 1e-3})
    modulation = fits.ImageHDU(SEEN["modulation"].values, name="MODULATION")
    fits.HDUList([image, modulation]).writeto("o.fits")
    return image.header


def world(wcs, first):
    """Of every pixel, on the axes from `first` on, leaving out that of any windows."""
    y, x = np.indices((3, 4)).reshape(2, -1)
    pixels = np.zeros((12, wcs.naxis))
    pixels[:, first], pixels[:, first + 1] = x, y
    kept = [n for n in range(first, wcs.naxis) if wcs.wcs.ctype[n] != "TIME"]
    return wcs.all_pix2world(pixels, 0)[:, kept]


def verify(name):
    with fits.open(name) as hdus:
        hdus.verify("exception")
    if shutil.which("fitsverify"):
        report = subprocess.run(["fitsverify", name], capture_output=True, text=True)
        assert report.returncode == 0, report.stdout + report.stderr


@pytest.mark.parametrize("kind", HEADERS)
def test_a_result_lies_where_its_input_does(cli, kind):
    header = save_cube(HEADERS[kind])
    window = "--window 0.1" if kind in ("turned", "slit") else ""
    run = cli(f"demodulate o.fits --method linear {window} -o s.fits")
    assert (run.status, run.err) == (0, "")
    verify("s.fits")
    for name, first in {"STOKES": 1, "STOKES_COVARIANCE": 2, "FLAG": 0}.items():
        result = fits.getheader("s.fits", name)
        assert {key: result[key] for key in CONTEXT} == CONTEXT
        for key in " A" if kind == "alternate" else " ":
            before, after = WCS(header, key=key), WCS(result, key=key)
            np.testing.assert_allclose(world(after, first), world(before, 2), rtol=1e-10)
            assert after.wcs.radesys == before.wcs.radesys
    assert result["CUNIT1"] == header["CUNIT3"]


def test_coordinates_in_other_formats_and_back(cli):
    header = save_cube(HEADERS["turned"])
    expected = (world(WCS(header), 2) * 3600 + 1000) % (360 * 3600) - 1000
    cli("demodulate o.fits --method linear -o s.csv")
    table = pd.read_csv("s.csv").query("component == 'I'")
    np.testing.assert_allclose(table[["world_hpln", "world_hplt"]], expected, atol=1e-6)
    read_observation("o.fits").to_netcdf("o.nc")
    write_as("fits", read_observation("o.nc"), Path("again.fits"))
    cli("demodulate again.fits --method linear -o s.fits")
    np.testing.assert_allclose(world(WCS(fits.getheader("s.fits")), 1), world(WCS(header), 2))


@pytest.mark.parametrize("kind", ["sun", "turned", "FK4"])
def test_an_image_that_was_cut_keeps_each_pixels_place(cli, kind):
    header = save_cube(HEADERS[kind])
    seen = read_observation("o.fits")
    y, x = seen["counts"].dims[:2]
    write_as("fits", seen.isel({y: slice(1, None), x: slice(None, None, -2)}), Path("cut.fits"))
    found = WCS(fits.getheader("cut.fits")).celestial.all_pix2world([[0, 0], [1, 1]], 0)
    np.testing.assert_allclose(found, world(WCS(header), 2)[[7, 9]], rtol=1e-10)
    with pytest.warns(InputWarning, match="description is dropped"):
        write_as("fits", seen.isel({x: [0, 1, 3]}), Path("uneven.fits"))


@pytest.mark.parametrize("kind", HEADERS)
def test_binned_pixels_lie_at_the_centres_of_their_bins(cli, kind):
    before, steps = WCS(save_cube(HEADERS[kind])), (3, 2)
    seen = check(read_observation("o.fits"))
    coords = binned(seen.pixel_coords, dict(zip(seen.pixel_sizes, steps, strict=True)))
    shape = (3 // steps[0], 4 // steps[1])
    image = xr.Dataset({"stokes": (list(seen.pixel_sizes), np.zeros(shape))}, coords)
    with warnings.catch_warnings(action="error", category=InputWarning):
        write_as("fits", image, Path("s.fits"))
    after = WCS(fits.getheader("s.fits"))
    pixels, centres = np.zeros((np.prod(shape), after.naxis)), np.zeros((1, before.naxis))
    pixels[:, 1::-1] = np.indices(shape).reshape(2, -1).T
    centres = centres.repeat(len(pixels), 0)
    centres[:, 3:1:-1] = (pixels[:, 1::-1] + 0.5) * steps - 0.5
    expected = before.all_pix2world(centres, 0)[:, 2:]
    np.testing.assert_allclose(after.all_pix2world(pixels, 0), expected, rtol=1e-10)


def test_a_coordinate_has_its_unit_and_may_be_cut_with_a_step(cli):
    header = save_cube(SUN)
    seen = read_observation("o.fits")
    assert seen["hpln"].attrs == {"units": "arcsec"}
    write_as("fits", seen.isel(hpln=slice(1, None, 2)), Path("cut.fits"))
    found = WCS(fits.getheader("cut.fits")).celestial.all_pix2world([[0, 0], [1, 1]], 0)
    np.testing.assert_allclose(found, world(WCS(header), 2)[[1, 7]], rtol=1e-10)


@pytest.mark.parametrize("kind", ["sun", "turned"])
def test_a_single_bin_keeps_its_place(cli, kind):
    before = WCS(save_cube(HEADERS[kind]))
    run = cli("demodulate o.fits --method linear --bin 3 -o s.fits")
    assert "description is dropped" not in run.err
    found = WCS(fits.getheader("s.fits")).celestial.all_pix2world([[0, 0], [1, 1]], 0)
    np.testing.assert_allclose(found, before.celestial.all_pix2world([[1, 1], [4, 4]], 0))


def test_a_whole_disc_keeps_its_coordinates_though_its_corners_have_none(cli):
    disc = axis(3, "CRLN-SIN", "deg", 100.0, 30.0) | axis(4, "CRLT-SIN", "deg", 5.0, 30.0)
    expected = world(WCS(save_cube(disc)), 2)
    assert np.isnan(expected).any()
    assert cli("demodulate o.fits --method linear -o s.fits").err == ""
    np.testing.assert_allclose(world(WCS(fits.getheader("s.fits")), 1), expected)
    np.testing.assert_allclose(read_observation("o.fits")["world_crlt"].values.flat, expected[:, 1])


def test_a_scale_in_quotes_is_read_and_one_in_words_is_named(cli):
    expected = world(WCS(save_cube(SUN)), 2)
    Path("o.fits").unlink()
    save_cube(SUN | {"CDELT3": "0.1", "CROTA4": None})
    cli("demodulate o.fits --method linear -o s.fits")
    np.testing.assert_allclose(world(WCS(fits.getheader("s.fits")), 1), expected)
    fits.setval("o.fits", "CDELT3", value="n/a")
    with pytest.warns(InputWarning, match="CDELT3 must be a number.*dropped"):
        assert "hpln" not in read_observation("o.fits").coords


def test_solar_x_and_y_are_turned_by_crota(cli):
    axes = axis(3, "SOLAR-X", "arcsec", 10.0, 2.0) | axis(4, "SOLAR-Y", "arcsec", -20.0, 3.0)
    save_cube(axes | {"CROTA4": 30.0})
    cli("demodulate o.fits --method linear -o s.fits")
    y, x = np.indices((3, 4)).reshape(2, -1) - 1
    expected = 10 - 20j + (2 * x + 3j * y) * np.exp(1j * np.radians(30))
    np.testing.assert_allclose(world(WCS(fits.getheader("s.fits")), 1) @ [1, 1j], expected)


@pytest.mark.parametrize(
    ("code", "terms"),
    [
        ("TPV", {"PV3_1": 1.0, "PV4_1": 1.0, "PV3_4": 0.01}),
        ("TAN", {"PV3_1": 1.0, "PV4_1": 1.0, "PV3_7": 0.01}),
        ("TAN-SIP", {"A_ORDER": 2, "B_ORDER": 2, "A_2_0": 0.01}),
    ],
)
def test_distortions_are_dropped_with_a_warning(cli, code, terms):
    plain = WCS(save_cube(SKY))
    Path("o.fits").unlink()
    save_cube(SKY | terms | {"CTYPE3": f"RA---{code}", "CTYPE4": f"DEC--{code}"})
    assert "distortion terms" in cli("demodulate o.fits --method linear -o s.fits").err
    np.testing.assert_allclose(world(WCS(fits.getheader("s.fits")), 1), world(plain, 2))


NOON = {"DATE-OBS": "1996-05-01T12:00:00"}
FRAMES = axis(2, "UTC", "s", 43200.01, 0.01)


@pytest.mark.parametrize(
    "cards",
    [
        NOON,
        NOON | axis(3, "WAVE", "nm", 630.0, 0.1) | {"MJDREF": 50000.0},
        SUN | {"DATE-OBS": "1996-05-01", "TIME-OBS": "12:00:00"},
        SUN | {"DATE-OBS": "1996-05-01", "MJD-OBS": 50204.5},
        SUN | {"MJD-OBS": 50204.5},
        SUN | {"DATE-OBS": "01/05/96", "UT": "12:00:00"},
        SUN | FRAMES | {"DATEREF": "1996-05-01"},
        NOON | axis(4, "UTC", "s", 5.0, 2.0) | {"DATEREF": "1996-05-01T00:00:00"},
        FRAMES | {"MJDREFI": 50204, "MJDREFF": 0.0},
    ],
)
def test_astropy_reads_each_windows_time(cli, cards):
    save_cube(cards, context={})
    assert cli("demodulate o.fits --method linear --window 0.1 -o s.fits").err == ""
    with iers.conf.set_temp("auto_download", False):
        times = WCS(fits.getheader("s.fits", "FLAG")).sub([3]).pixel_to_world([0, 1])
    assert list(times.isot) == ["1996-05-01T12:00:00.050", "1996-05-01T12:00:00.150"]


def window_dates(cli, name):
    assert cli(f"demodulate {name} --method linear --window 0.08 -o s.fits").status == 0
    with fits.open("s.fits") as hdus, iers.conf.set_temp("auto_download", False):
        wcs = WCS(hdus["FLAG"].header, hdus)
        return list(wcs.pixel_to_world(0, 0, np.arange(hdus["FLAG"].shape[0]))[-1].isot)


def save_cycles(stamps):
    seen = simulate(scheme="four_state", trials=12, duration=0.24)
    image = fits.PrimaryHDU(seen["counts"].values.reshape(3, 4, 24, 2))
    image.header.update(NOON | {"STEPTIME": 1e-3})
    modulation = fits.ImageHDU(seen["modulation"].values, name="MODULATION")
    times = fits.BinTableHDU.from_columns([fits.Column("MJD", "D", array=50204.5 + stamps / 86400)])
    fits.HDUList([image, modulation, times]).writeto("o.fits")


def test_a_window_after_a_pause_has_its_true_date(cli):
    save_cycles(np.arange(24) / 100 + np.repeat([0, 0, 420], 8))
    clocks = ["12:00:00.040", "12:00:00.120", "12:07:00.200"]
    assert window_dates(cli, "o.fits") == [f"1996-05-01T{clock}" for clock in clocks]


def test_the_windows_of_a_later_burst_cut_short_have_their_true_dates(cli):
    """With the two coordinates that `stack` gives a burst of a scan."""
    save_cycles(np.arange(24) / 100)
    burst = read_observation("o.fits").drop_vars("time_stamp")
    burst.coords["burst_start"] = ((), 60.0, {"units": "s"})
    burst.coords["frame_start"] = ("exposure", np.arange(24) / 100, {"units": "s"})
    burst.isel(exposure=slice(8, None), step=slice(80, None)).to_netcdf("o.nc")
    assert window_dates(cli, "o.nc") == ["1996-05-01T12:01:00.120", "1996-05-01T12:01:00.200"]


@pytest.mark.parametrize("unit", ["adu", "count", "DN", "electron", "W m-2 sr-1"])
def test_astropy_parses_the_covariances_unit(cli, unit):
    save_cube({"BUNIT": unit})
    cli("demodulate o.fits --method linear -o s.fits")
    assert Unit(fits.getval("s.fits", "BUNIT", "STOKES_COVARIANCE")) == Unit(unit) ** 2


@pytest.mark.parametrize("encoding", ["utf-8", "latin-1"])
def test_a_unit_that_is_not_ascii(cli, encoding):
    save_cube(axis(3, "WAVE", "XXXX", 6302.0, 0.5))
    whole = Path("o.fits").read_bytes()
    Path("o.fits").write_bytes(whole.replace(b"XXXX", "Å".encode(encoding).ljust(4)))
    assert cli("demodulate o.fits --method linear -o s.fits").status == 0
    np.testing.assert_allclose(world(WCS(fits.getheader("s.fits")), 1)[1, 0], 6302e-10)


def test_a_header_that_wcslib_refuses_keeps_its_linear_axes(cli):
    save_cube(axis(4, "HPLT-TAN", "arcsec", -200.0, 0.1))
    with pytest.warns(InputWarning, match="only linear axes"):
        np.testing.assert_allclose(read_observation("o.fits")["hplt"], [-200.1, -200, -199.9])
    Path("o.fits").unlink()
    save_cube(axis(3, "WAVE", "pixel", 7.0, 0.5))
    assert "only linear axes" in cli("demodulate o.fits --method linear -o s.fits").err
    assert world(WCS(fits.getheader("s.fits")), 1)[:4, 0].tolist() == [6.5, 7, 7.5, 8]


@pytest.fixture
def labelled():
    cube = SEEN.drop_vars("true_seeing").coarsen(trial=4).construct(trial=("time", "wavelength"))
    return cube.assign_coords(
        time=("time", [0, 1, 3], {"units": "minutes since 2024-05-01 10:00", "bounds": "b"}),
        wavelength=("wavelength", [6301, 6301.5, 6303, 6310], {"units": "Å"}),
        line=("wavelength", ["=Fe", "Fe", "O2", "O2"]),
        depth=(("time", "wavelength"), np.arange(12.0).reshape(3, 4)),
        airmass=1.5,
    )


def test_uneven_coordinates_keep_their_unit_and_epoch(cli, labelled):
    labelled.to_netcdf("o.nc")
    assert cli("demodulate o.nc --method linear -o s.fits").status == 0
    verify("s.fits")
    with fits.open("s.fits") as hdus:
        wcs = WCS(hdus["FLAG"].header, hdus)
        found = wcs.all_pix2world([[2, 2]], 0)[0]
        assert hdus["COORD_DEPTH"].data[2, 2] == 10
    np.testing.assert_allclose(found, [6303e-10, 180])
    assert [str(unit) for unit in wcs.wcs.cunit] == ["m", "s"]
    assert Time(wcs.wcs.mjdref.sum(), format="mjd").isot == "2024-05-01T10:00:00.000"


def test_an_observation_survives_fits(cli, labelled):
    labelled["true_motion"] = (("step", "axis"), np.ones((200, 2)), {"units": "arcsec"})
    labelled.coords["axis"] = ["y", "x"]
    write_as("fits", labelled, Path("o.fits"))
    verify("o.fits")
    again = read_observation("o.fits").drop_vars("wcs", errors="ignore")
    xr.testing.assert_allclose(again, labelled)
    assert again["time"].attrs["units"] == labelled["time"].attrs["units"]


def test_a_table_keeps_every_variable_and_coordinate(cli, labelled):
    result = demodulate(labelled, "linear")
    result["q"] = result["stokes"].sel(component="Q", drop=True)
    result["frame_shift"] = (("exposure", "shift_axis"), np.arange(40.0).reshape(20, 2))
    write_as("csv", result, Path("s.csv"))
    row = pd.read_csv("s.csv").query("time == 3 and wavelength == 6301").iloc[0]
    assert (row["line"], row["depth"], row["airmass"]) == ("'=Fe", 8, 1.5)
    assert row["usable"] == result["usable"][2, 0]
    assert row["q"] == pytest.approx(result["q"][2, 0].item())
    assert row["time_units"] == "minutes since 2024-05-01 10:00"
    csv_writing.write_shifts(result, Path("shifts.csv"))
    assert pd.read_csv("shifts.csv")["frame_shift"].tolist() == list(range(40))
