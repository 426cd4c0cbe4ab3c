"""`subnyquist stack`, on one camera's frames."""

import gzip
import warnings
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from astropy.io import fits
from astropy.wcs import WCS
from nights import (
    BEAMS,
    CYCLE,
    EXPECTED,
    PLATE,
    STACK,
    START,
    STATES,
    counts_of,
    header,
    moment,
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
from subnyquist import calibrate, stack
from subnyquist.frames import stacker
from subnyquist.frames.synthetic import write_frames
from subnyquist.observation import cadence


@pytest.mark.parametrize("frames", ["night", "'night/*.fits'", "night night/f3.fits"])
@pytest.mark.parametrize("output", ["out.nc", "out.fits"])
def test_frames_become_an_observation(cli, night, frames, output):
    observation, _ = stacked(cli, f"stack {frames} {BEAMS} {PLATE} -o {output}")
    assert {"y", "x"} < set(observation["counts"].dims)
    np.testing.assert_array_equal(counts_of(observation), EXPECTED)
    rows = np.tile([[1, 1, 0], [1, 0, 1], [1, -1, 0], [1, 0, -1]], (3, 1))
    np.testing.assert_allclose(observation["modulation"], rows, atol=1e-12)
    assert observation["exposure_time"] == observation["step_time"] == 0.02
    assert "counts_error" not in observation


def test_a_night_larger_than_the_buffer(cli, night, monkeypatch):
    monkeypatch.setattr(stacker, "BUFFER_VALUES", 5 * 48)
    monkeypatch.setattr(stacker, "CHUNK_VALUES", 50)
    put(12)
    np.testing.assert_array_equal(counts_of(stacked(cli)[0])[:12], EXPECTED)


def test_mirrored_beams(cli, night):
    line = f"stack night --beam1 4:0:-1,5::-1 --beam2 '[1:-1, 13:7:-1]' {PLATE} -o out.nc"
    counts = counts_of(stacked(cli, line)[0])
    np.testing.assert_array_equal(counts[:, 0], EXPECTED[:, 0, ::-1, ::-1])
    np.testing.assert_array_equal(counts[:, 1], EXPECTED[:, 1, :, ::-1])


@pytest.mark.parametrize("level", [1, 20_000])
def test_dark_flat_and_errors(cli, night, level):
    flat = np.ones((6, 14))
    flat[1, 0], flat[2, 0], flat[3, 8], flat[4, 8] = 0.5, 0, np.nan, -1
    fits.writeto("night/dark.fits", np.full((6, 14), 1014, np.uint16))
    fits.writeto("night/flat.fits", level * flat)
    options = "--dark night/dark.fits --flat night/flat.fits --gain 2 --read-noise 3"
    observation, shown = stacked(cli, STACK.replace("-o", f"{options} -o"))
    counts, error = counts_of(observation), counts_of(observation, "counts_error")
    assert (counts[1, 0, 0, 0], counts[1, 0, 0, 1]) == (200, 101)
    assert error[1, 0, 0, 0] == pytest.approx(np.sqrt(200 + 9) / 2 / 0.5)
    assert error[0, 0, 0, 0] == pytest.approx(3 / 2 / 0.5)
    assert np.argwhere(np.isnan(counts[0])).tolist() == [[0, 1, 0], [1, 2, 0], [1, 3, 0]]
    assert "night/dark.fits, night/flat.fits" in shown
    assert "no value in any frame: 3" in shown


@pytest.mark.parametrize(
    ("dtype", "value", "cards", "option"),
    [
        (np.uint16, 65535, {}, ""),
        (np.int16, 32767, {}, ""),
        (np.uint16, 4095, {"SATURATE": 4095}, ""),
        (np.uint16, 4095, {"SATURLEV": 4095}, ""),
        (np.float32, 64001, {"SATURATN": 64000}, ""),
        (np.float32, 4001, {}, "--saturation 4000"),
    ],
)
def test_saturation_is_marked(cli, night, dtype, value, cards, option):
    data = raw(5).astype(dtype)
    data[2, 9] = value
    put(5, data, **cards)
    observation, shown = stacked(cli, STACK.replace("-o", f"{option} -o"))
    assert np.argwhere(counts_of(observation) == np.inf).tolist() == [[5, 1, 1, 1]]
    assert "saturated values: 1" in shown


def test_frames_stored_in_other_ways(cli, night):
    def save(number, *hdus):
        fits.HDUList(list(hdus)).writeto(name(number), overwrite=True)

    save(1, fits.PrimaryHDU(header=header(1)), fits.ImageHDU(raw(1)))
    save(2, fits.PrimaryHDU(), fits.CompImageHDU(raw(2), header(2)))
    name(2).rename("night/f2.fits.fz")
    Path("night/f3.FITS.gz").write_bytes(gzip.compress(name(3).read_bytes()))
    name(3).unlink()
    put(4, raw(4)[None], HWPANGLE="0.0")
    scaled = fits.PrimaryHDU(raw(5).astype(float), header(5))
    scaled.scale("int16", bscale=0.5, bzero=2000)
    save(5, scaled)
    blank = raw(6)
    blank[1, 0] = 0
    put(6, blank, BLANK=-32768)
    name(7).write_bytes(name(7).read_bytes()[: 2880 + raw(7).nbytes])  # no padding
    put(8, 0 * raw(8))
    Path("night/._f1.fits").write_text("a file manager's")
    fits.writeto("night/bias.fits", raw(0), fits.Header({"IMAGETYP": "Bias Frame"}))
    expected = EXPECTED.copy()
    expected[6, 0, 0, 0] = expected[8] = np.nan
    np.testing.assert_array_equal(counts_of(stacked(cli)[0]), expected)


def test_an_earlier_output_in_the_folder_is_no_frame(cli, night):
    stacked(cli, STACK.replace("out.nc", "night/out.fits"))
    np.testing.assert_array_equal(counts_of(stacked(cli)[0]), EXPECTED)


def test_flats_are_frames_only_among_their_like(cli, night):
    put(11, IMAGETYP="FLAT")
    np.testing.assert_array_equal(counts_of(stacked(cli)[0]), EXPECTED[:11])
    for number in range(11):
        put(number, IMAGETYP="FLAT")
    np.testing.assert_array_equal(counts_of(stacked(cli)[0]), EXPECTED)


def test_bursts_with_pauses_between_them(cli):
    slots = [number + 10 * (number // 4) for number in range(12)]
    for number, slot in enumerate(slots):
        put(number, **{"DATE-OBS": moment(slot).isoformat()})
    np.testing.assert_array_equal(counts_of(stacked(cli)[0])[slots], EXPECTED)


def test_a_twelve_bit_camera_that_clips_is_noticed(cli, night):
    put(5, np.minimum(raw(30), 4050) + 45)
    is_clipped = np.array([raw(30)[1:5, :6], raw(30)[1:5, 8:]]) >= 4050
    np.testing.assert_array_equal(np.isposinf(counts_of(stacked(cli)[0])[5]), is_clipped)


@pytest.mark.parametrize(
    "matrix",
    [
        {"CDELT1": 0.1, "CDELT2": 0.2},
        {"CDELT1": 0.1, "CDELT2": 0.2, "CROTA2": 20},
        {"CDELT1": 0.1, "CDELT2": 0.2, "PC1_2": 0.3, "PC2_1": -0.2},
        {"CD1_1": 0.1, "CD1_2": 0.03, "CD2_1": -0.02, "CD2_2": 0.2},
    ],
)
def test_the_result_has_the_date_and_coordinates_of_beam_1(cli, matrix):
    axes = {"CTYPE1": "HPLN-TAN", "CTYPE2": "HPLT-TAN", "CUNIT1": "arcsec", "CUNIT2": "arcsec"}
    axes |= {"CRVAL1": 300, "CRVAL2": -200, "CRPIX1": 7.5, "CRPIX2": 2} | matrix
    for number in range(12):
        put(number, **axes)
    stacked(cli, STACK.replace(BEAMS, "--beam1 1:5,13:7:-1 --beam2 1:5,0:6"))
    assert cli("demodulate out.nc --method linear -o stokes.fits").status == 0
    result = fits.getheader("stokes.fits")
    assert datetime.fromisoformat(result["DATE-OBS"]) == START
    y, x = np.mgrid[:4, :6]
    with warnings.catch_warnings(action="ignore"):
        frame, ours = WCS(fits.getheader(name(0))), WCS(result).celestial
    expected = frame.pixel_to_world_values(13 - x, 1 + y)
    np.testing.assert_allclose(ours.pixel_to_world_values(x, y), expected, rtol=0, atol=1e-9)


def mjd(when):
    return (when - datetime(1858, 11, 17)) / timedelta(days=1)


@pytest.mark.parametrize(
    ("cards", "option"),
    [
        (lambda t: {"DATE-OBS": f"{t:%Y-%m-%d %H:%M:%S.%f}000Z"}, ""),
        (lambda t: {"DATE-OBS": f"{t + timedelta(hours=2):%Y-%m-%dT%H:%M:%S,%f}+02:00"}, ""),
        (lambda t: {"DATE-OBS": None, "DATE_OBS": f"{t:%Y/%m/%dT%H:%M:%S.%f}"}, ""),
        (lambda t: {"DATE-OBS": f"{t:%Y-%m-%d}", "TIME-OBS": f"{t:%H:%M:%S.%f}"}, ""),
        (lambda t: {"DATE-OBS": f"{t:%d/%m/%y}", "UT": f"{t:%H:%M:%S.%f}"}, ""),
        (lambda t: {"DATE-OBS": f"{t:%Y-%m-%d}", "T": f"{t:%H:%M:%S.%f}"}, "--time-key T"),
        (lambda t: {"DATE-OBS": None, "MJD-OBS": mjd(t)}, "--time-key mjd-obs"),
        (lambda t: {"DATE-OBS": None, "DATE-BEG": t.isoformat()}, ""),
        (lambda t: {"DATE-OBS": f"{START:%Y-%m-%d}", "UT": f"{t:%H:%M:%S.%f}"}, ""),
        (lambda t: {"JD": mjd(t) + 2400000.5}, "--time-key JD"),
        (lambda t: {"TICK": (t - START).microseconds}, "--time-key TICK --time-unit 1e-6"),
    ],
)
def test_times_as_cameras_write_them(cli, cards, option):
    for number in range(12):
        put(number, **cards(moment(number)))
    observation, _ = stacked(cli, STACK.replace("-o", f"{option} -o"))
    np.testing.assert_array_equal(counts_of(observation), EXPECTED)
    assert observation["exposure_time"] == pytest.approx(0.02, rel=1e-3)


def test_lost_frames_keep_their_places_and_the_cycle(cli, night):
    for number in (3, 7, 8):
        name(number).unlink()
    observation, shown = stacked(cli)
    expected = EXPECTED.copy()
    expected[[3, 7, 8]] = np.nan
    np.testing.assert_array_equal(counts_of(observation), expected)
    assert "1 after night/f2.fits, 2 after night/f6.fits" in shown
    assert observation["frame_file"].values[9] == "f9.fits"


def cut(number, size):
    name(number).write_bytes(name(number).read_bytes()[:size])


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda: put(5, **{"DATE-OBS": moment(4).isoformat()}), "same DATE-OBS"),
        (lambda: put(5, **{"DATE-OBS": moment(9000).isoformat()}), "after night/f11.fits"),
        (lambda: put(5, **{"DATE-OBS": None, "JD": 2.46e6}), "--time-key (it has JD)"),
        (lambda: put(5, **{"DATE-OBS": "2024-05-01"}), "no time of day"),
        (lambda: put(5, **{"DATE-OBS": "2024-13-01T00:00:00"}), "no date"),
        (lambda: put(5, **{"DATE-OBS": "yesterday"}), "'yesterday'"),
        (lambda: put(5, HWPANGLE=None), "HWPANGLE is missing"),
        (lambda: put(5, HWPANGLE="moving"), "'moving'"),
        (lambda: put(5, raw(5)[:, :-1]), "6 × 13"),
        (lambda: put(5, np.array([raw(5)] * 2)), "cube"),
        (lambda: put(5, np.array([[raw(5)] * 2] * 2)), "a cube of frames is (frame, y, x)"),
        (lambda: put(5, raw(5) * 1e300), "too large for 32 bits"),
        (lambda: put(5, raw(5) * -1e300), "too large for 32 bits"),
        (lambda: put(5, np.zeros((0, 6, 14))), "the shape (0, 6, 14)"),
        (lambda: [put(n, EXPTIME=0.01 * (1 + (n == 5))) for n in range(12)], "EXPTIME is 0.02"),
        (lambda: cut(5, 0), "empty"),
        (lambda: cut(5, 1000), "truncated"),
        (lambda: cut(5, 2880), "truncated"),
        (lambda: cut(5, 2900), "truncated"),
        (lambda: name(5).write_text("notes\n"), "not a FITS file"),
    ],
)
def test_a_bad_frame_is_refused_by_name(cli, night, spoil, cause):
    spoil()
    refused(cli, STACK, "night/f5.fits", cause)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("1:5,8:14", "1:5,5:11", "overlap"),
        ("1:5,8:14", "1:5,9:15", "leaves the frame, which has 14 columns"),
        ("1:5,8:14", "1:5,9:14", "one size"),
        ("1:5,8:14", "1:5,8:13:-1", "holds no columns"),
        ("1:5,8:14", "1:5", "two slices"),
        ("1:5,8:14", "1:5,8:14:0", "two slices"),
        ("night", "'day/*.fits'", "no file matches"),
        ("night", "night/f1.fits", "at least 3"),
        ("--angle-unit deg", "", "degrees or radians"),
        ("deg", "rad", "is it in degrees"),
        ("HWPANGLE", "NAXIS1", "same state"),
        (PLATE, "", "either --angle-key"),
        (PLATE, "--state-key STATE", "--state-key needs --modulation"),
        ("-o", "--read-noise 3 -o", "needs --gain"),
        ("-o", "--gain 0 -o", "--gain must be above 0"),
        ("-o", "--gain 1e-300 -o", "--gain is 1e-300 electrons per count"),
        ("-o", "--gain 2 --read-noise 1e300 -o", "--read-noise is in electrons, and cannot be"),
        ("-o", "--gain header -o", "night/f0.fits: none of EGAIN"),
        ("--beam2 1:5,8:14", "", "a change of the seeing cannot be told from polarization"),
        ("-o", "--second night -o", "among both cameras' frames"),
        ("-o", "--second-dark zero.fits -o", "need --second"),
        ("-o", "--sweep nan -o", "--sweep must lie between"),
        ("-o", "--frame-time 0.1 -o", "are 0.02 s apart, and --frame-time is 0.1"),
        ("-o", "--frame-time 1e300 -o", "--frame-time is in seconds"),
        (
            "-o out.nc",
            "--split HWPANGLE -o out.fits",
            "name a .nc file for a scan, or else a folder",
        ),
        ("-o", "--split HWPANGLE -o", "the same state in every frame"),
        ("-o out.nc", "--split FILTER -o scans", "FILTER is missing"),
        ("-o out.nc", "--split DATE-OBS -o scans", "at least 3 frames with DATE-OBS ="),
        ("night", "", "name the frames"),
        ("-o", "--dark small.fits -o", "small.fits: it is 2 × 2"),
        ("-o", "--flat zero.fits -o", "zero.fits: no pixel"),
        ("out.nc", "out.csv", ".nc or .fits"),
        ("out.nc", "night/f1.fits", "also an input"),
    ],
)
def test_bad_options_are_refused(cli, night, old, new, cause):
    fits.writeto("small.fits", np.ones((2, 2)))
    fits.writeto("zero.fits", np.zeros((6, 14)))
    refused(cli, STACK.replace(old, new), cause)


@pytest.mark.parametrize("labels", [None, [1, 2, 3, 4], ["A+", "A-", "B+", "B-"]])
def test_states_name_the_rows_of_a_table(cli, labels):
    write_cycle(labels, (2, 0, 3, 1) if labels else range(4))
    played = [1, 2, 3, 0] * 3
    for number, row in enumerate(played):
        put(number, STATE=labels[row] if labels else row)
    np.testing.assert_allclose(stacked(cli, STATES)[0]["modulation"][:, 1:], CYCLE[played])
    if labels == [1, 2, 3, 4]:
        write_cycle(labels, (2, 0, 3, 1), "State ID")
        refused(cli, STATES, "State ID may label the states; name it state")
        for heading in ("", "State"):
            write_cycle(labels, (2, 0, 3, 1), heading)
            np.testing.assert_allclose(stacked(cli, STATES)[0]["modulation"][:, 1:], CYCLE[played])
    put(5, STATE=-1)
    refused(cli, STATES, "night/f5.fits", "STATE is -1", "cycle.csv")


@pytest.mark.parametrize(
    ("scheme", "cameras"), [("four_state", 1), ("four_state", 2), ("plate", 1)]
)
def test_simulated_frames_stack_to_the_simulated_observation(cli, scheme, cameras):
    angles = np.radians([0, 90, 180, 270])
    plate = {"modulation": np.column_stack([np.ones(4), np.cos(angles), np.sin(angles)])}
    simulated = subnyquist.simulate(
        scene="sunspot",
        region="40:56,40:60",
        wavelength_index=0,
        duration=0.12,
        noise="photon",
        **(plate if scheme == "plate" else {"scheme": scheme}),
    )
    command = write_frames(simulated, "my night", cameras)
    assert ("HWPANGLE" in command) == (scheme == "plate")
    observation, _ = stacked(cli, command.removeprefix("subnyquist "))
    scale = counts_of(observation).mean(dtype=float) / counts_of(simulated).mean()
    np.testing.assert_allclose(counts_of(observation), scale * counts_of(simulated), atol=0.6)
    errors = [counts_of(own, "counts_error") for own in (observation, simulated)]
    np.testing.assert_allclose(errors[0], scale * errors[1], rtol=0.06)
    np.testing.assert_allclose(observation["modulation"], simulated["modulation"][::10], atol=1e-9)
    with pytest.raises(ValueError, match="no empty folder"):
        write_frames(simulated, "my night")
    with pytest.raises(ValueError, match="one pixel"):
        write_frames(subnyquist.simulate(), "other")


def test_in_python_nothing_is_written_unless_asked(cli, night):
    options = {"beam1": "1:5,0:6", "beam2": "1:5,8:14", "gain": 2}
    options |= {"angle_key": "HWPANGLE", "angle_unit": "deg"}
    name(3).unlink()
    before = set(Path().rglob("*"))
    observation = stack("night", **options)
    assert set(Path().rglob("*")) == before
    assert "1 after night/f2.fits" in observation.attrs["summary"]
    xr.testing.assert_equal(observation, stack(Path("night").glob("*"), **options, output="o.nc"))
    xr.testing.assert_equal(observation, xr.load_dataset("o.nc"))
    assert subnyquist.demodulate(observation, method="linear")["stokes"].shape == (4, 6, 3)
    with pytest.raises(subnyquist.InputError, match="names of files"):
        stack("night", **options, dark=np.zeros((6, 14)))


def test_a_calibration_serves_as_the_modulation(cli):
    for number in range(4):
        put(number, STATE=(4, 1, 2, 3)[number])
    rows = np.insert(CYCLE, 0, 1, axis=1)
    light = np.insert(np.vstack([np.eye(3), -np.eye(3)]), 0, 1, axis=1)
    lines = [[state + 1, *own, 1e6 * rows[state] @ own] for own in light for state in range(4)]
    fit = calibrate(pd.DataFrame(lines, columns=["state", *"IQUV", "beam1"]))
    observation = stack("night", beam1=":,:6", beam2=":,8:", modulation=fit, state_key="STATE")
    np.testing.assert_allclose(observation["modulation"], rows[[3, 0, 1, 2]], atol=1e-6)


@pytest.mark.parametrize(
    ("role", "level", "cause"),
    [
        ("dark", 1e300, "too large for 32 bits"),
        ("flat", 1e300, "too large for 32 bits"),
        ("flat", [1e-37] + [1] * 13, "too large for 32 bits"),
        ("flat", 1e-60, "above 0"),
    ],
)
def test_a_dark_or_flat_beyond_single_precision_is_refused(cli, night, role, level, cause):
    fits.writeto("master.fits", np.ones((6, 14)) * level)
    refused(cli, with_options(f"--{role} master.fits"), "master.fits", cause)


@pytest.mark.parametrize("jitter", ["stamps", "intervals", "rounded"])
def test_a_jittering_cadence_shows_just_the_lost_frames(jitter):
    for seed in range(30):
        random = np.random.default_rng(seed)
        times = {
            "stamps": np.arange(300) + random.uniform(-0.25, 0.25, 300),
            "intervals": np.cumsum(random.normal(1, 0.08, 300)),
            "rounded": np.round(np.arange(300) * 3.3 + random.random()) / 3.3,
        }[jitter]
        kept = np.setdiff1d(np.arange(300), [*random.integers(1, 299, 10), 100, 101, 102])
        slots, period = cadence.place(0.025 * times[kept])
        np.testing.assert_array_equal(slots, kept)
        assert period == pytest.approx(0.025, rel=0.02)


@pytest.mark.parametrize("kept", [[0, 1, 3], [0, 2, 3, 4], [0, 1, 2, 4, 5, 6, 8, 9, 10, 12, 13]])
def test_frames_lost_at_an_end_or_in_a_pattern(kept):
    slots, period = cadence.place(0.5 * np.array(kept))
    assert (slots.tolist(), period) == (kept, 0.5)


def test_darks_and_flats_are_combined_by_the_median(cli, night):
    pattern = np.where(np.arange(14) % 2, 1.25, 0.75) * np.ones((6, 1))
    for number, lamp in enumerate([20_000, 10_000, 15_000]):
        dark, flat = np.full((6, 14), 99.0 + number), lamp * pattern
        dark[1, number], flat[2, number] = 5000, 3  # a cosmic ray, and a speck of dust
        put(number, dark, "darks")
        put(number, flat, "flats")
    expected = (EXPECTED - 100) / pattern[1:5, :6]
    expected[:, 0, 0, :2] -= 1 / pattern[0, :2]  # the median of the ray and the two others
    for line in (
        with_options("--dark darks --flat 'flats/f*.fits'"),
        with_options("--dark darks/f0.fits darks/f1.fits darks/f2.fits --flat flats"),
    ):
        np.testing.assert_allclose(counts_of(stacked(cli, line)[0]), expected, rtol=1e-6)


def test_frames_that_follow_the_darks_are_not_guessed_at(cli, night):
    ran = cli(STACK.replace("night", "--dark dark.fits night"))
    assert (ran.status, "name the frames first, before the options" in ran.err) == (2, True)


@pytest.mark.parametrize("sweep", [18, -45])
def test_a_turning_plate_gives_its_mean_over_the_frame(cli, night, sweep):
    angles = np.radians(22.5 * np.arange(12)[:, None] + sweep * (np.arange(1000) + 0.5) / 1000)
    expected = np.mean([np.ones(angles.shape), np.cos(4 * angles), np.sin(4 * angles)], axis=2).T
    observation, _ = stacked(cli, with_options(f"--sweep {sweep}"))
    np.testing.assert_allclose(observation["modulation"], expected, atol=1e-6)


def test_a_frame_whose_checksum_fails_is_named_and_lost(cli):
    def flip_a_bit(number):
        stored = bytearray(name(number).read_bytes())
        stored[2881] ^= 1
        name(number).write_bytes(stored)

    Path("night").mkdir()
    for number in range(6):
        fits.writeto(name(number), raw(number), header(number), checksum=True)
    assert warnings_of(cli, STACK) == ""
    flip_a_bit(2)
    assert "DATASUM fails in night/f2.fits:" in warnings_of(cli, STACK)
    lost = np.isnan(counts_of(xr.load_dataset("out.nc"))).all(axis=(1, 2, 3))
    assert np.flatnonzero(lost).tolist() == [2]
    for number in (0, 1, 3):
        flip_a_bit(number)
    assert "stacked as found" in warnings_of(cli, STACK)
    np.testing.assert_array_equal(counts_of(xr.load_dataset("out.nc")), EXPECTED[:6])


def test_a_heliocentric_time_key_leaves_the_date(cli):
    for number in range(4):
        put(number, HJD=mjd(moment(number)) + 2400000.5 + 400 / 86400)
    stacked(cli, with_options("--time-key HJD").replace("out.nc", "out.fits"))
    assert datetime.fromisoformat(fits.getheader("out.fits", "COUNTS")["DATE-OBS"]) == START


def test_only_a_time_of_day_can_pass_midnight(cli):
    for number in range(12):
        put(number, **{"DATE-OBS": None, "TICKS": 7700 * number})
    np.testing.assert_array_equal(
        counts_of(stacked(cli, with_options("--time-key TICKS"))[0]), EXPECTED
    )
    for number in range(12):
        put(number, UT=f"{moment(number):%H:%M:%S.%f}")
    np.testing.assert_array_equal(
        counts_of(stacked(cli, with_options("--time-key UT"))[0]), EXPECTED
    )


def test_a_card_that_is_no_text_is_refused(cli, night):
    put(5, OBSERVER="a b")
    name(5).write_bytes(name(5).read_bytes().replace(b"a b", b"a\tb"))
    refused(cli, STACK, "night/f5.fits")


@pytest.mark.parametrize("key", ["FRAMENUM", "IMAGENO", "EXPID", "FSN", "SHUTCNT"])
def test_a_counter_is_not_taken_for_seconds(cli, key):
    for number in range(12):
        put(number, **{key: float(number)})
    line = with_options(f"--time-key {key}")
    refused(cli, line, f"{key} is a counter; give --time-unit")
    assert stacked(cli, with_options("--time-unit 0.02", line))[0]["exposure_time"] == 0.02


@pytest.mark.parametrize("key", ["UNIX", "SEQTIME", "EXP-MID"])
def test_a_clock_of_whole_seconds_is_not_taken_for_a_counter(cli, key):
    for number in range(12):
        put(number, **{key: int(1.7e9 + 1.1 * number)})
    observation, _ = stacked(cli, with_options(f"--time-key {key} --frame-time 1.1"))
    np.testing.assert_array_equal(counts_of(observation), EXPECTED)


def test_two_cameras_in_one_list_are_told_of_second(cli):
    for number in range(12):
        put(number)
        put(number, folder="other")
    refused(cli, STACK.replace("night", "night other"), "--second")


def test_a_finished_flat_is_told_that_it_needs_no_dark(cli, night):
    fits.writeto("flat.fits", np.ones((6, 14)))
    fits.writeto("dark.fits", np.full((6, 14), 900.0))
    refused(cli, with_options("--flat flat.fits --flat-dark dark.fits"), "leave out --flat-dark")


def test_python_may_give_a_beam_as_its_slices(cli, night):
    beams = {"beam1": np.s_[1:5, 0:6], "beam2": np.s_[1:5, 8:14]}
    observation = stack("night", **beams, angle_key="HWPANGLE", angle_unit="deg")
    np.testing.assert_array_equal(counts_of(observation), EXPECTED)
