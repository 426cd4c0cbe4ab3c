"""Frames that do not belong together, and darks and flats that do not belong to them."""

from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from astropy.io import fits
from nights import (
    CYCLE,
    EXPECTED,
    PLATE,
    STACK,
    counts_of,
    name,
    put,
    raw,
    refused,
    stacked,
    warnings_of,
    with_options,
    write_cycle,
)

import subnyquist
from subnyquist import stack
from subnyquist.observation.belonging import is_changed_setting

SPLIT = STACK.replace("-o out.nc", "--split WAVELNTH -o scans")


@pytest.mark.parametrize(
    ("key", "value", "is_named"),
    [
        ("WAVELNTH", lambda j: (617.31, 617.33, 617.35)[j // 16], True),
        ("WAVELNTH", lambda j: (617.31, 617.32, 617.33)[j // 16], True),
        ("LAMBDA", lambda j: (-80, 0, 80)[j // 4 % 3], True),
        ("FILTER", lambda j: "RV"[j == 20], True),
        ("PIERSIDE", lambda j: ("EAST", "WEST")[j > 40], True),
        ("XBINNING", lambda j: 2 - j // 24, True),
        ("DELAYTIM", lambda j: (5, 20, 80)[j // 16], True),
        ("SLITTIME", lambda j: (0.5, 2.5)[j // 24], True),
        ("PROFILE", lambda j: ("wide", "narrow")[j // 24], True),
        ("TEMPLATE", lambda j: ("map", "scan")[j // 24], True),
        ("EPOCH0", lambda j: 60174.5 + 1.6 / 86400 * (j // 16), False),
        ("TICKS", lambda j: 800 * (j // 8), False),
        ("NIGHT", lambda j: ("31/12/98", "01/01/99")[j > 30], False),
        ("ORIGIN", lambda j: f"cube_{'abc'[j // 16]}.fits", False),
        ("FILENAME", lambda j: f"run_{j // 16:03}", False),
        ("CHECKSUM", lambda j: ("9aA3", "hcHj")[j // 24], False),
        ("RUNNUM", lambda j: 1 + j // 16, False),
        ("CYCLE", lambda j: j // 4 % 4, False),
        ("REDUCED", lambda j: f"2023-08-19 08:44:{20 + j // 9} GMT", False),
        ("FILENAME", lambda j: f"frame{j}.fits", False),
        ("AIRMASS", lambda j: 1.2 + 0.0137 * (j // 8), False),
        ("B0", lambda j: 30 + 0.0137 * j, False),
        ("B0", lambda j: round(30 + 0.01 * j, 1), False),
        ("T_CHIP", lambda j: -10 - 0.1 * (j % 11 > 6), False),
    ],
)
def test_only_a_setting_that_steps_is_named(key, value, is_named):
    rows = np.tile(np.insert(CYCLE, 0, 1, axis=1), (12, 1))
    values = [str(value(j)) for j in range(48)]
    assert is_changed_setting(key, values, rows, 0.1 * np.arange(48)) == is_named


def test_the_state_is_not_named_under_any_keyword(cli):
    random = np.random.default_rng(0)
    for number in range(16):
        angle = 22.5 * (number // 4)
        put(number, HWPANGLE=random.normal(angle, 0.1), HWPREQ=angle, SLOT="ABCD"[number // 4])
    assert warnings_of(cli, STACK) == ""


def test_a_scan_is_refused_unless_split_or_ignored(cli):
    waves = [617.31, 617.33]
    for number in range(16):
        put(number, WAVELNTH=waves[number // 4 % 2])
    refused(cli, STACK, "f4.fits", "617.33, but 617.31", "--split WAVELNTH", "--ignore WAVELNTH")
    refused(cli, with_options("--ignore FILTER"), "--ignore WAVELNTH")
    assert warnings_of(cli, with_options("--ignore FILTER --ignore wavelnth")) == ""
    assert warnings_of(cli, SPLIT) == ""
    options = {
        "beam1": "1:5,0:6",
        "beam2": "1:5,8:14",
        "angle_key": "HWPANGLE",
        "angle_unit": "deg",
    }
    tree = stack("night", **options, split="WAVELNTH")
    assert len(tree) == len(list(Path("scans").iterdir())) == 2
    for later, wave in enumerate(waves):
        expected = EXPECTED + 400 * later
        expected[4:8] = np.nan
        stored = subnyquist.read_observation(f"scans/WAVELNTH_{wave}.nc")
        np.testing.assert_array_equal(counts_of(stored), expected)
        np.testing.assert_array_equal(counts_of(tree[f"WAVELNTH_{wave}"]), expected)


def test_a_value_cannot_name_a_file_outside_the_folder(cli):
    for number, value in enumerate(["../r"] * 4 + ["../R"] * 4):
        put(number, WAVELNTH=value)
    warnings_of(cli, SPLIT)
    written = sorted(map(str, Path().rglob("*.nc")))
    assert written == ["scans/WAVELNTH_.._R_2.nc", "scans/WAVELNTH_.._r_1.nc"]


def test_a_split_leaves_all_its_files_or_none(cli):
    for number in range(8):
        put(number, raw(number) * (number < 4), WAVELNTH=number // 4)
    refused(cli, SPLIT, "no pixel has a value")
    refused(cli, f"{SPLIT}/of/today", "night/f4.fits: no pixel has a value")


def test_long_values_still_name_files(cli):
    for number in range(8):
        put(number, WAVELNTH="a" * 300 + "xy"[number // 4])
    warnings_of(cli, SPLIT)
    assert len(list(Path("scans").iterdir())) == 2


def test_states_are_counted_through_the_parts_of_a_split(cli):
    write_cycle()
    for number in range(12):
        put(number, WAVELNTH=number // 6)
    warnings_of(cli, SPLIT.replace(PLATE, "--modulation cycle.csv"))
    rows = xr.load_dataset("scans/WAVELNTH_1.nc")["modulation"][:, 1:]
    np.testing.assert_allclose(rows, CYCLE[[2, 3, 0, 1, 2, 3]])


@pytest.mark.parametrize("key", ["XPOSURE", "EXPOSURE"])
def test_an_exposure_time_that_changes_is_refused(cli, key):
    for number in range(4):
        put(number, **{key: (0.01, 0.0106)[number // 2]})
    refused(cli, STACK, key, "0.01", "0.0106", "--split")


@pytest.mark.parametrize(
    ("role", "level", "cards", "words"),
    [
        ("dark", 900, {"EXPOSURE": 1.8}, "its EXPOSURE is 1.8, and the frames' EXPTIME is 0.09"),
        ("dark", 900, {"EXPTIME": 0.02}, "its EXPTIME is 0.02"),
        ("dark", 900, {"CCD-TEMP": 5}, "its CCD-TEMP is 5, and the frames' is -10"),
        ("dark", 900, {"IMAGETYP": "Flat Field"}, "calls it a flat field"),
        ("dark", 900 / 65535, {}, "another scale"),
        ("dark", 9000, {}, "another scale"),
        ("flat", 1, {"ROWORDER": "BOTTOM-UP"}, "is BOTTOM-UP, and the frames' is TOP-DOWN"),
        ("flat", 1, {"FILTER": "V"}, "its FILTER is V"),
        ("flat", [9000] * 6 + [900] * 2 + [9000] * 6, {}, "--flat-dark"),
        ("dark", 900, {"TELESCOP": "South"}, "its TELESCOP is South, and the frames' is North"),
        ("dark", 12, {"CALSTAT": "BM"}, "its CALSTAT is BM, and the frames' is none"),
        ("flat", 1, {"XORGSUBF": 1002}, "its XORGSUBF is 1002, and the frames' is 1000"),
        ("dark", 900, {"NCOMBINE": 20, "CALSTAT": "M"}, ""),
        ("dark", 900, {"EXPTIME": 0, "FILTER": "V", "CCD-TEMP": -9, "OBJECT": "cap"}, ""),
        ("dark", 900, {"EXPTIME": 0.01, "IMAGETYP": "BIAS"}, ""),
        ("flat", 9000, {"EXPTIME": 5, "ROWORDER": "top-down", "CCD-TEMP": 5}, ""),
    ],
)
def test_a_dark_or_flat_that_contradicts_the_frames_is_refused(cli, role, level, cards, words):
    steady = {"EXPTIME": 0.09, "ROWORDER": "TOP-DOWN", "FILTER": "R", "CCD-TEMP": -10}
    for number in range(3):
        put(number, **steady, OBJECT="Sun", TELESCOP="North", XORGSUBF=1000, NCOMBINE=1)
    fits.writeto("dark.fits", np.full((6, 14), 900.0))
    fits.writeto("flat.fits", np.ones((6, 14)))
    fits.writeto(f"{role}.fits", np.ones((6, 14)) * level, fits.Header(cards), overwrite=True)
    line = with_options("--dark dark.fits --flat flat.fits")
    if words:
        refused(cli, line, f"{role}.fits: ", words)
    if cards or not words:
        ignored = " ".join(f"--ignore {key}" for key in cards) if words else ""
        assert warnings_of(cli, with_options(ignored, line)) == ""


@pytest.mark.parametrize(
    ("key", "values"), [("FILTER", "RV"), ("OBJECT", "AB"), ("XBINNING", (1, 2))]
)
def test_a_fact_is_refused_even_if_it_changes_in_every_frame(cli, key, values):
    for number in range(8):
        put(number, **{key: values[number % 2]})
    refused(cli, STACK, f"f1.fits: {key} is {values[1]}, but {values[0]}", f"--ignore {key}")


def test_measured_values_may_jitter(cli):
    for number in range(8):
        put(number, WAVELNTH=6173.34 + 1e-4 * (number // 4), EXPTIME=0.01 + 1e-5 * number)
    assert warnings_of(cli, STACK) == ""


@pytest.mark.parametrize(
    ("card", "gain"),
    [(120, None), ((120, "[e-/ADU]"), 120), ((120, "electrons per count"), 120), (2, 2)],
)
def test_a_large_gain_must_say_that_it_is_in_electrons(cli, card, gain):
    for number in range(4):
        put(number)
        with fits.open(name(number), "update") as file:
            file[0].header["GAIN"] = card
    line = with_options("--gain header")
    if gain is None:
        refused(cli, line, "f0.fits: GAIN is 120", "give --gain as a number")
    else:
        errors = counts_of(stacked(cli, line)[0], "counts_error")
        np.testing.assert_allclose(errors, np.sqrt(EXPECTED[:4] / gain), rtol=1e-6)


def test_a_damaged_dark_is_refused(cli, night):
    fits.writeto("dark.fits", np.full((6, 14), 900, np.int16), checksum=True)
    stored = bytearray(Path("dark.fits").read_bytes())
    stored[2881] ^= 1
    Path("dark.fits").write_bytes(stored)
    refused(cli, with_options("--dark dark.fits"), "dark.fits: its DATASUM fails")
    assert warnings_of(cli, with_options("--dark dark.fits --ignore DATASUM")) == ""


def test_a_mask_in_which_one_means_good_is_refused(cli, night):
    is_good = np.ones((6, 14), np.uint8)
    is_good[2, 3] = 0
    fits.append(name(3), is_good, fits.Header({"EXTNAME": "QUALITY"}))
    refused(cli, STACK, "f3.fits: QUALITY marks nearly every value", "--ignore QUALITY")
    np.testing.assert_array_equal(
        counts_of(stacked(cli, with_options("--ignore quality"))[0]), EXPECTED
    )


@pytest.mark.parametrize("split", ["FILTER", "OBJECT", "EXPTIME"])
def test_each_burst_takes_the_dark_and_the_flat_that_fit_it(cli, split):
    for burst, (band, seconds) in enumerate([("B", 10), ("V", 30)]):
        put(burst, np.full((6, 14), 10.0 * seconds), "darks", EXPTIME=seconds, OBJECT="dark")
        put(burst, np.ones((6, 14)), "flats", FILTER=band, EXPTIME=30 - 29 * burst, OBJECT="flat")
        for number in range(6 * burst, 6 * burst + 6):
            put(number, FILTER=band, EXPTIME=seconds, OBJECT=f"HD {burst}")
    scan, _ = stacked(cli, with_options(f"--dark darks --flat flats --split {split}"))
    counts = scan["counts"].transpose(split.lower(), "exposure", "beam", ...)
    np.testing.assert_array_equal(counts, [EXPECTED[:6] - 100, EXPECTED[6:] - 300])


def test_a_bias_frame_does_not_stand_in_for_a_dark_of_another_length(cli):
    for number in range(4):
        put(number, EXPTIME=10)
    for number, seconds in enumerate([0, 30]):
        put(number, np.full((6, 14), 100.0), "darks", EXPTIME=seconds)
    refused(cli, with_options("--dark darks"), "darks/f1.fits", "its EXPTIME is 30")


def test_filters_that_differ_only_in_case_are_not_blended(cli):
    """Cousins' R is not Sloan's r."""
    for number in range(8):
        put(number, FILTER="Rr"[number // 4], OBJECT=("Vega", "VEGA")[number % 2])
    refused(cli, STACK, "FILTER is r, but R", "--split FILTER")
    scan, _ = stacked(cli, with_options("--split FILTER"))
    assert scan["filter"].values.tolist() == ["R", "r"]
