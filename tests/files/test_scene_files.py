"""Scenes as people save them, and `subnyquist simulate --scene`."""

import math
import sys
from pathlib import Path

import numpy as np
import pytest
import tqdm
import xarray as xr
from astropy.io import fits

from subnyquist import InputError, InputWarning, read_observation, simulate

OPTIONS = {"snr": math.inf, "duration": 0.04, "scheme": "four_state", "region": "2:8,3:9"}
DIMS = ("y", "x", "wavelength", "component")


@pytest.fixture
def maps():
    values = np.array([1, 0, 0, 0]) + 0.05 * np.random.default_rng(0).normal(size=(10, 12, 2, 4))
    coords = {"y": 0.2 * np.arange(10), "x": 0.3 * np.arange(12), "component": list("IQUV")}
    return xr.DataArray(values, coords, DIMS, name="stokes")


def counts(scene, **options):
    return simulate(scene=scene, **OPTIONS | options)["counts"]


def in_unit(maps, unit, arcsec):
    return maps.assign_coords({d: (d, maps[d].values / arcsec, {"units": unit}) for d in "yx"})


SAVED = {
    "transposed": lambda maps: maps.transpose("component", "wavelength", "x", "y"),
    "shuffled": lambda maps: maps[..., [3, 0, 2, 1]].assign_coords(component=list("viuq")),
    "unlabelled": lambda maps: maps.drop_vars("component"),
    "bytes": lambda maps: maps.assign_coords(component=np.array(list("IQUV"), "S1")),
    "degrees": lambda maps: in_unit(maps, "deg", 3600),
    "mas": lambda maps: in_unit(maps, "mas", 1e-3),
    "one time": lambda maps: maps.expand_dims(time=[5.0]),
    "single": lambda maps: maps.astype("float32"),
}


@pytest.mark.parametrize("way", SAVED)
def test_a_scene_gives_the_same_counts_however_it_is_saved(tmp_path, maps, way):
    SAVED[way](maps).to_netcdf(tmp_path / "scene.nc")
    np.testing.assert_allclose(counts(tmp_path / "scene.nc"), counts(maps), atol=1e-6)


def test_a_falling_axis_keeps_its_order_and_moves_the_same_way(maps):
    falling = counts(maps[::-1])
    assert falling["y"][0] > falling["y"][-1]
    xr.testing.assert_allclose(falling.sortby("y"), counts(maps), atol=1e-4)


def test_blanks_are_refused_in_the_region_and_filled_outside_it(tmp_path, maps):
    maps[0] = maps[1]
    clean = counts(maps)
    maps[0] = -999
    maps.assign_attrs(valid_min=-1.0).to_netcdf(path := tmp_path / "scene.nc")
    np.testing.assert_allclose(counts(path), clean, atol=1e-12)
    with pytest.raises(InputError, match=r"scene\.nc: stokes is blank .* y = 0, x = 0"):
        counts(path, region=None)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda maps: maps.drop_vars("x"), "coordinate x, in arcsec, is missing"),
        (lambda maps: in_unit(maps, "km", 1), "y is in 'km'"),
        (lambda maps: maps.assign_coords(x=np.arange(12) ** 2), "even steps"),
        (lambda maps: maps.rename(wavelength="time"), "it has y, x, time, component"),
        (lambda maps: maps[..., 1:], "labels I, Q, U, V"),
        (lambda maps: maps[..., :3], "no Stokes V"),
        (lambda maps: -maps, "mean of Stokes I"),
        (lambda maps: maps.to_dataset(name="cube"), "variables present: cube"),
    ],
)
def test_a_scene_that_cannot_be_used_is_refused(maps, spoil, message):
    with pytest.raises(InputError, match=message):
        counts(spoil(maps))


COS, SIN = math.cos(0.4), math.sin(0.4)
CARDS = {"CTYPE1": "HPLN-TAN", "CTYPE2": "HPLT-TAN", "CTYPE3": "WAVE", "CTYPE4": "STOKES"}
ARCSEC = {"CUNIT1": "arcsec", "CUNIT2": "arcsec", "CDELT1": 0.3, "CDELT2": 0.2}


def write_cube(path, maps, cards):
    fits.writeto(path, maps.values.transpose(3, 2, 0, 1), fits.Header(CARDS | cards))
    return path


@pytest.mark.parametrize(
    "cards",
    [
        ARCSEC,
        ARCSEC | {"CTYPE1": "Solar-X", "CTYPE2": "SOLAR_Y", "CRVAL4": 1, "CRPIX4": 1},
        {"CDELT1": 0.3 / 3600, "CDELT2": 0.2 / 3600, "CUNIT1": "deg", "CUNIT2": "deg"},
        {"CUNIT1": "arcsec", "CUNIT2": "arcsec", "CRVAL4": 1, "CRPIX4": 1}
        | {"CD1_1": 0.3 * COS, "CD2_1": 0.3 * SIN, "CD1_2": -0.2 * SIN, "CD2_2": 0.2 * COS},
    ],
)
def test_a_fits_cube_is_a_scene(tmp_path, maps, cards):
    for name in ("scene.fits", "scene.fits.gz"):
        path = write_cube(tmp_path / name, maps, cards)
        np.testing.assert_allclose(counts(path), counts(maps), atol=1e-9)


def test_a_fits_cube_with_no_unit_is_in_degrees_unless_it_could_be_in_arcsec(tmp_path, maps):
    path = write_cube(tmp_path / "a.fits", maps, {"CDELT1": 0.3 / 3600, "CDELT2": 0.2 / 3600})
    np.testing.assert_allclose(counts(path), counts(maps), atol=1e-9)
    path = write_cube(tmp_path / "b.fits", maps, {"CDELT1": 0.3, "CDELT2": 0.2})
    with pytest.raises(InputError, match=r"b\.fits: CUNIT\d is missing.* degrees or arcsec"):
        counts(path)


def test_a_fits_cube_may_tabulate_its_pixels(tmp_path, maps):
    cards = {"CTYPE1": "HPLN-TAB", "CTYPE2": "HPLT-TAB", "CUNIT1": "arcsec", "CUNIT2": "arcsec"}
    for axis in (1, 2):
        cards |= {f"PS{axis}_0": "WCS-TAB", f"PS{axis}_1": "XY", f"PV{axis}_3": axis}
    places = np.stack(np.meshgrid(maps["x"], maps["y"]), axis=-1)
    column = fits.Column("XY", "240D", dim="(2,12,10)", array=places[None])
    table = fits.BinTableHDU.from_columns([column], name="WCS-TAB")
    fits.append(path := write_cube(tmp_path / "a.fits", maps, cards), table.data, table.header)
    xr.testing.assert_allclose(counts(path), counts(maps), atol=1e-9)


def test_a_fits_cube_must_say_what_its_axes_are(tmp_path, maps):
    with pytest.raises(InputError, match="CDELT1"):
        counts(write_cube(tmp_path / "a.fits", maps, {}))
    with pytest.raises(InputError, match="CTYPE must name"):
        counts(write_cube(tmp_path / "b.fits", maps, ARCSEC | {"CTYPE4": ""}))
    with pytest.raises(InputError, match="code -5"):
        counts(write_cube(tmp_path / "c.fits", maps, ARCSEC | {"CRVAL4": -5, "CRPIX4": 1}))
    whole = write_cube(tmp_path / "d.fits", maps, ARCSEC)
    whole.write_bytes(whole.read_bytes()[:5000])
    with pytest.raises(InputError, match="truncated"):
        counts(whole)


@pytest.mark.parametrize("extension", ["nc", "fits"])
def test_the_command_writes_a_scene_with_its_truth(cli, extension):
    line = "--scene sunspot --region 60:66,80:84 --wavelength-index 2 --motion 0.2 --duration 0.2"
    done = cli(f"simulate {line} --scheme six_state -o seen.{extension}")
    options = {"region": "60:66,80:84", "wavelength_index": 2, "motion": 0.2, "duration": 0.2}
    expected = simulate(scene="sunspot", scheme="six_state", **options)
    assert f"y 6, x 4; image motion {float(expected['true_motion'].std()):.3g} arcsec" in done.out
    found = read_observation(f"seen.{extension}")
    for name in ("counts", "true_stokes", "true_motion", "true_blur", "exposure_time"):
        np.testing.assert_allclose(found[name], expected[name])


def test_the_command_writes_frames(cli):
    line = "simulate --scene sunspot --region umbra --scheme four_state --duration 0.2"
    assert "subnyquist stack" in cli(f"{line} --wavelength-index 0 --frames night").out
    assert len(list(Path("night").glob("*.fits"))) >= 20
    assert cli(f"{line} --frames cube -o truth.nc").status == 2  # three pixel dimensions
    assert [path.name for path in Path().iterdir()] == ["night"]


@pytest.mark.parametrize("line", ["", "-o a.csv --scene sunspot", "--frames f", "-o a.nc --slit"])
def test_the_command_refuses_what_it_cannot_write(cli, line):
    assert cli(f"simulate {line}").status == 2
    assert not list(Path().iterdir())


def test_a_long_simulation_shows_progress_on_a_terminal(cli, monkeypatch, capsys):
    bar = tqdm.tqdm
    monkeypatch.setattr(tqdm, "tqdm", lambda **options: bar(**options | {"delay": 0}))
    line = "simulate -o a.nc --scheme cube --scene sunspot --slit"
    assert cli(line).err == ""
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    assert "light: 100%" in cli(line).err
    shown = cli("simulate -o a.nc --trials 3").err
    assert "modulation: 100%" in shown
    assert "light: 100%" in shown
    simulate(scheme="cube")
    assert not capsys.readouterr().err


def test_an_option_that_does_nothing_to_one_pixel_is_named():
    with pytest.warns(InputWarning, match="gradient is ignored"):
        simulate(scheme="cube", gradient=0.1)
    with pytest.warns(InputWarning, match="scheme is ignored"):
        simulate(scheme="cube", modulation=[[1, 1, 0], [1, 0, 1], [1, -1, 0], [1, 0, -1]])
