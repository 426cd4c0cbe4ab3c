"""Rows of a table that are not of the same light."""

import re

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from astropy.io import fits
from astropy.wcs import WCS

import subnyquist
from subnyquist.core.errors import InputError


def star(folder, **others):
    columns = {"time": np.arange(8), "half_wave_deg": 22.5 * np.arange(8)}
    columns |= {"flux_o": 1000 + np.arange(8), "flux_e": 900 + np.arange(8)}
    pd.DataFrame(columns | others).to_csv(folder / "star.csv", index=False)
    return folder / "star.csv"


@pytest.mark.parametrize("column", ["filter", "Band", "OBJECT", "target_name"])
def test_two_sources_are_refused(tmp_path, column):
    with pytest.raises(InputError, match=f"star.csv.*{column} is R, but V in line 2. --split"):
        subnyquist.read_observation(star(tmp_path, **{column: list("VVVVRRRR")}))


def test_one_source_is_read_even_if_only_its_first_row_names_it(tmp_path):
    observation = subnyquist.read_observation(star(tmp_path, filter=["V", *[""] * 7]))
    assert observation["counts"].sel(exposure=7).values.tolist() == [1007, 907]


@pytest.mark.parametrize(
    ("column", "cells"), [("exptime (s)", [10, 20] * 4), ("grism", list("AAAABBBB"))]
)
def test_another_setting_that_differs_is_refused_unless_ignored(tmp_path, column, cells):
    path = star(tmp_path, **{column: cells})
    with pytest.raises(InputError, match="--ignore"):
        subnyquist.read_observation(path)
    assert subnyquist.read_observation(path, ignore=column.split()[0]).sizes["exposure"] == 8


def test_drifts_and_counters_are_no_settings(tmp_path):
    path = star(tmp_path, airmass=np.repeat([1.2, 1.31], 4), cycle=np.repeat([1, 2], 4))
    assert subnyquist.read_observation(path).sizes["exposure"] == 8


@pytest.mark.parametrize(
    ("column", "good", "bad"), [("quality", 0, 4), ("Flag", "", "cloud"), ("mask", False, True)]
)
def test_a_column_of_quality_leaves_rows_out(tmp_path, column, good, bad):
    path = star(tmp_path, **{column: [*[good] * 7, bad]})
    counts = subnyquist.read_observation(path)["counts"]
    assert counts.isnull().all("beam").values.tolist() == [False] * 7 + [True]
    assert subnyquist.read_observation(path, ignore=column)["counts"].notnull().all()


@pytest.mark.parametrize("zero", ["0.00", "000", "0,000", "0.000000000000000000e+00", "-0.0"])
def test_a_quality_of_zero_may_be_written_in_any_way(tmp_path, zero):
    counts = subnyquist.read_observation(star(tmp_path, quality=[*[zero] * 7, "0.01"]))["counts"]
    assert counts.isnull().all("beam").values.tolist() == [False] * 7 + [True]


def test_a_quality_of_one_in_every_row_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"quality marks nearly every value.*--ignore quality"):
        subnyquist.read_observation(star(tmp_path, quality=1))


def bands(path, rows, is_simultaneous):
    """q is 0.05 in V and 0.04 in R, which has fewer rows."""
    tables = []
    for number, (band, q) in enumerate({"V": 0.05, "R": 0.04}.items()):
        index = np.arange(rows[number])
        signal = q * np.cos(np.radians(90 * index)) - 0.03 * np.sin(np.radians(90 * index))
        beams = np.random.default_rng(number).poisson(1e8 * (1 + np.array([signal, -signal])))
        times = 30 * index + (0 if is_simultaneous else 1000 * number)
        columns = {"time": times, "hwp_deg": 22.5 * index, "flux_o": beams[0], "flux_e": beams[1]}
        tables.append(pd.DataFrame(columns).assign(Filter=band))
    pd.concat(tables).sort_values("time").to_csv(path, index=False)


@pytest.mark.parametrize("is_simultaneous", [False, True])
def test_each_filter_gets_its_own_result(cli, is_simultaneous):
    bands("star.csv", (16, 8), is_simultaneous)
    ran = cli("demodulate star.csv --split filter --polarization -o r.nc")
    assert (ran.status, ran.err) == (0, "")
    result = xr.load_dataset("r.nc")
    np.testing.assert_allclose(result["q"].sel(filter=["V", "R"]), [0.05, 0.04], atol=2e-4)
    assert result["flag"].values.tolist() == [0, 0]
    assert re.search(r"R +0\.0(39|40).*yes\n +V +0\.0(49|50)", ran.out)
    in_python = subnyquist.demodulate(subnyquist.read_observation("star.csv", split="filter"))
    ticks = subnyquist.plot(result).axes[-1].get_xticklabels()
    assert [tick.get_text() for tick in ticks] == ["R", "V"]
    for name in ("stokes", "seeing"):
        np.testing.assert_array_equal(in_python[name], result[name])


def test_a_column_to_split_by_must_be_there(cli):
    bands("star.csv", (8, 8), False)
    assert (
        "no column band to split by (other columns: Filter)"
        in cli("demodulate star.csv --split band").err
    )


@pytest.mark.parametrize("column", ["wavelength", "wavelength_nm"])
def test_wavelengths_with_different_exposure_times_are_refused(tmp_path, column):
    path = star(tmp_path, exptime=np.repeat([10, 25], 4), **{column: np.repeat([500, 600], 4)})
    with pytest.raises(InputError, match=r"star\.csv: line 6: exptime is 25, but 10 in line 2"):
        subnyquist.read_observation(path, split=column)
    assert subnyquist.read_observation(path, split=column, ignore="exptime").sizes[column] == 2
    assert subnyquist.read_observation(path, split=[column, "exptime"]).sizes["exptime"] == 2


@pytest.mark.parametrize("column", ["gain", "EGAIN", "binning", "camera"])
@pytest.mark.filterwarnings("ignore:.*(gain|EGAIN) is ignored")
def test_wavelengths_on_different_scales_are_refused_as_frames_are(tmp_path, column):
    path = star(tmp_path, wavelength=np.repeat([500, 600], 4), **{column: np.repeat([1, 2], 4)})
    with pytest.raises(InputError, match=rf"star\.csv: line 6: {column} is 2, but 1 in line 2"):
        subnyquist.read_observation(path, split="wavelength")
    scan = subnyquist.read_observation(path, split="wavelength", ignore=column)
    assert scan.sizes["wavelength"] == 2


def test_filters_may_have_different_exposure_times(tmp_path):
    path = star(tmp_path, exptime=np.repeat([10, 25], 4), filter=list("VVVVRRRR"))
    assert subnyquist.read_observation(path, split="filter").sizes["filter"] == 2


def test_two_stars_on_the_same_frames_are_told_to_be_split(tmp_path):
    path = star(tmp_path, time=np.arange(8) // 2, aperture=list("AB") * 4)
    with pytest.raises(InputError, match=r"comes twice\. .* --split .*\(other columns: aperture\)"):
        subnyquist.read_observation(path)
    counts = subnyquist.read_observation(path, split="aperture")["counts"]
    assert counts.sel(aperture="B").values[:, 0].tolist() == [1001, 1003, 1005, 1007]


def test_two_stars_that_were_observed_in_turn_are_not_blended(tmp_path):
    with pytest.raises(InputError, match=r"star is B, but A .* --split star"):
        subnyquist.read_observation(star(tmp_path, star=list("AB") * 4))


@pytest.mark.parametrize("row", [0, 4, 7])
def test_a_bad_row_needs_no_angle(tmp_path, row):
    is_bad = np.arange(8) == row
    others = {"quality": 1 * is_bad, "filter": ["V", "", "", "", "R", "", "", ""]}
    whole = subnyquist.read_observation(star(tmp_path, **others), split="filter")
    path = star(tmp_path, half_wave_deg=np.where(is_bad, np.nan, 22.5 * np.arange(8)), **others)
    seen = subnyquist.read_observation(path, split="filter")
    xr.testing.assert_identical(seen["counts"], whole["counts"])
    is_lit = whole["counts"].notnull().all("beam").values
    np.testing.assert_array_equal(*(each["modulation"].values[is_lit] for each in (seen, whole)))
    with pytest.raises(InputError, match=f"line {row + 2}, column half_wave_deg: a blank"):
        subnyquist.read_observation(path, split="filter", ignore="quality")


@pytest.mark.parametrize(
    ("heading", "unit"),
    [
        ("wavelength (nm)", "nm"),
        ("wavelength [Å]", "Angstrom"),
        ("wavelength (A)", "Angstrom"),
        ("wavelength (microns)", "um"),
        ("wavelength (air)", None),
    ],
)
def test_a_split_column_keeps_its_unit(cli, tmp_path, heading, unit):
    star(tmp_path, **{heading: np.repeat([500, 656.3], 4)})
    assert cli("demodulate star.csv --split wavelength --method linear -o r.fits").status == 0
    header = fits.getheader("r.fits")
    assert header.get("CUNIT2") == unit
    np.testing.assert_allclose(WCS(header).wcs_pix2world(0, [0, 1], 0)[1], [500, 656.3])
