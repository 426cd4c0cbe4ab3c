"""Frames from two cameras, from cubes, and with no state or time of their own."""

import tracemalloc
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
    START,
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
from subnyquist import stack
from subnyquist.frames import stacker

TWO = f"stack night --second other --beam1 1:5,0:6 --beam2 1:5,0:6 {PLATE} -o out.nc"
IN_ORDER = STACK.replace(PLATE, "--modulation cycle.csv")
TIMED = with_options("--frame-time 0.02", IN_ORDER)


def second_camera(numbers=range(12), lag=0.1, **cards):
    """Its frames are of another size, and its names run against the time."""
    for number in numbers:
        own = {"DATE-OBS": moment(number + lag).isoformat(), "HWPANGLE": 22.5 * (number % 4)}
        put(50 - number, raw(number)[:, 8:], "other", **(own | cards))


def without(lost):
    return np.where(np.isin(np.arange(12), lost)[:, None, None, None], np.nan, EXPECTED)


def test_two_cameras_are_paired_by_time_and_calibrated_each_by_its_own(cli):
    for number in range(12):
        put(number, GAIN=2.0)
    second_camera(HWPANGLE=None, EGAIN=0.5, GAIN=120)
    masters = {"dark": 100, "flat": 1, "second-dark": 300, "second-flat": 0.8}
    for option, level in masters.items():
        fits.writeto(f"{option}.fits", np.full((6, 6 if "second" in option else 14), float(level)))
    options = " ".join(f"--{option} {option}.fits" for option in masters)
    assert warnings_of(cli, with_options(f"{options} --gain header", TWO)) == ""
    observation = xr.load_dataset("out.nc")
    dark, flat, gain = np.reshape([[100, 300], [1, 0.8], [2, 0.5]], (3, 2, 1, 1))
    np.testing.assert_allclose(counts_of(observation), (EXPECTED - dark) / flat, rtol=1e-6)
    error = np.sqrt((EXPECTED - dark) / gain) / flat
    np.testing.assert_allclose(counts_of(observation, "counts_error"), error, rtol=1e-6)
    refused(cli, with_options("--dark dark.fits", TWO), "--second-dark")


@pytest.mark.parametrize("states", [PLATE, "--modulation cycle.csv"])
def test_a_frame_that_one_camera_lost_is_lost(cli, night, states):
    Path("cycle.csv").write_text("half_wave_deg\n0\n22.5\n45\n67.5\n")
    name(0).unlink()
    name(8).unlink()
    second_camera([0, 1, 2, 3, 4, 6, 7, 9, 10])
    observation, shown = stacked(cli, TWO.replace(PLATE, states))
    np.testing.assert_array_equal(counts_of(observation), without([0, 5, 8, 11]))
    np.testing.assert_allclose(observation["modulation"][:, 1], [1, 0, -1, 0] * 3, atol=1e-12)
    assert "1 before night/f1.fits, 1 after night/f4.fits" in shown
    assert "in one camera only: other/f50.fits, night/f5.fits, night/f11.fits" in shown


@pytest.mark.parametrize(("lag", "cause"), [(1, "but another state"), (500, "begins +10 s from")])
def test_cameras_whose_clocks_disagree_are_refused(cli, night, lag, cause):
    second_camera(lag=lag)
    refused(cli, TWO, "other/f50.fits", cause)


def test_moptop_as_it_is(cli, shared):
    """Its README's aperture photometry gives q = 1.03 ± 0.24% and u = −3.20 ± 0.24%."""
    line = f"stack {shared('moptop/camera1')} --second {shared('moptop/camera2')} --gain header"
    line += " --beam1 30:62,12:44 --beam2 7:39,32:64 --angle-key MOPRBEG --angle-unit deg -o o.nc"
    assert warnings_of(cli, line) == ""
    observation = subnyquist.read_observation("o.nc")
    counts = observation["counts"]
    inside = counts.isel(y=slice(4, -4), x=slice(4, -4))  # aligning blanks the rim
    assert inside.notnull().all(["y", "x", "beam"]).sum() == 32
    assert observation.attrs["beam2_rotation_removed_deg"] == 0
    y, x = np.unravel_index(counts.mean(["exposure", "beam"]).values.argmax(), (32, 32))
    radius = xr.DataArray(np.hypot(*np.ogrid[-y : 32 - y, -x : 32 - x]), dims=("y", "x"))
    sky = counts.where(radius > 11).mean(["y", "x"])
    star = (counts - sky).where(radius < 8).sum(["y", "x"], min_count=1)
    summed = observation[["modulation", "step_time"]].assign(counts=star)
    i, q, u = subnyquist.demodulate(summed)["stokes"].values
    print(f"{q / i:.2%} {u / i:.2%}")  # docs/observing.md
    assert (q / i, u / i) == pytest.approx((0.0103, -0.0320), abs=0.0024)


def put_cube(path, numbers, **cards):
    frames = np.array([raw(number) for number in numbers])
    fits.writeto(path, frames, header(numbers[0], HWPANGLE=None, **cards), overwrite=True)


@pytest.mark.parametrize("stored", ["cube.fits", "cube.fits.gz", "cube.fits.fz"])
def test_a_cube_is_played_in_order(cli, stored):
    write_cycle()
    if stored.endswith("fz"):
        fits.CompImageHDU(np.array([raw(number) for number in range(12)])).writeto(stored)
    else:
        put_cube(stored, range(12))
    observation, _ = stacked(cli, TIMED.replace("night", stored))
    np.testing.assert_array_equal(counts_of(observation), EXPECTED)
    np.testing.assert_allclose(observation["modulation"][:, 1:], np.tile(CYCLE, (3, 1)))
    assert observation["exposure_time"] == 0.02
    assert observation["frame_file"].values[5] == f"{stored}[5]"
    assert "logged" not in observation["modulation"].attrs  # so that a slip is looked for


def test_a_cube_is_streamed(cli, monkeypatch):
    monkeypatch.setattr(stacker, "BUFFER_VALUES", 100)
    write_cycle()
    fits.writeto("cube.fits", np.random.default_rng(0).random((32, 250, 250), np.float32))
    tracemalloc.start()
    try:
        stack("cube.fits", beam1=":4,:4", beam2=":4,4:8", modulation="cycle.csv", frame_time=1)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < Path("cube.fits").stat().st_size / 2


def test_cubes_follow_one_another(cli):
    write_cycle()
    Path("night").mkdir()
    put_cube(name(9), range(5))
    put_cube(name(10), range(7, 12))
    refused(cli, TIMED, "f10.fits", "pause in the middle of a cycle", "one row for each frame")
    put_cube(name(9), range(4))
    assert "waited during the pause before night/f10.fits" in warnings_of(cli, TIMED)
    observation = xr.load_dataset("out.nc")
    np.testing.assert_array_equal(counts_of(observation), without([4, 5, 6]))
    np.testing.assert_allclose(observation["modulation"][7:11, 1:], CYCLE)
    put_cube(name(10), range(4, 12), **{"DATE-OBS": START.isoformat()})
    assert "night/f10.fits begins before night/f9.fits ends" in warnings_of(cli, TIMED)
    np.testing.assert_array_equal(counts_of(xr.load_dataset("out.nc")), EXPECTED)


def test_a_lost_frame_uses_up_a_state(cli, night):
    write_cycle()
    name(5).unlink()
    observation, _ = stacked(cli, IN_ORDER)
    np.testing.assert_array_equal(counts_of(observation), without([5]))
    np.testing.assert_allclose(observation["modulation"][:, 1:], np.tile(CYCLE, (3, 1)))


@pytest.mark.parametrize("stamp", [None, "2024-05-01", "2024-05-01T12:00:00"])
def test_frames_without_times_come_in_the_order_of_their_numbers(cli, stamp):
    write_cycle()
    for number in range(7, 12):
        put(number, **{"DATE-OBS": stamp})
    refused(cli, IN_ORDER, "--frame-time")
    np.testing.assert_array_equal(counts_of(stacked(cli, TIMED)[0]), EXPECTED[7:])
    name(9).unlink()
    refused(cli, TIMED, "skip a number after night/f8.fits", "--ignore FILENAME")
    assert stacked(cli, with_options("--ignore FILENAME", TIMED))[0].sizes["exposure"] == 4


def test_a_camera_may_rest_between_its_cubes(cli):
    write_cycle()
    for cube in range(3):
        planes = np.array([raw(4 * cube + plane) for plane in range(4)])
        put(cube, planes, HWPANGLE=None, **{"DATE-OBS": moment(4.4 * cube).isoformat()})
    line = STACK.replace(PLATE, "--modulation cycle.csv --frame-time 0.02")
    np.testing.assert_array_equal(counts_of(stacked(cli, line)[0]), EXPECTED)


def test_an_earlier_output_among_the_frames_is_replaced(cli, night):
    for _ in range(2):
        observation, _ = stacked(cli, STACK.replace("out.nc", "night/out.fits"))
    np.testing.assert_array_equal(counts_of(observation), EXPECTED)


@pytest.mark.filterwarnings("ignore:Keyword name")
def test_the_cameras_states_are_compared_under_a_long_keyword_too(cli):
    for number in range(12):
        put(number, **{"HIERARCH INS ANGLE": 22.5 * number})
    second_camera(**{"HIERARCH INS ANGLE": 0.0})
    refused(cli, TWO.replace("HWPANGLE", "'HIERARCH INS ANGLE'"), "but another state")


@pytest.mark.parametrize("rest", [1.4, 2.5])
def test_the_rests_between_cubes_are_not_judged_again_on_reading(cli, rest):
    write_cycle()
    for cube in range(12):
        planes = np.array([raw(4 * cube + plane) for plane in range(4)])
        put(cube, planes, HWPANGLE=None, **{"DATE-OBS": moment((4 + rest) * cube).isoformat()})
    observation, _ = stacked(cli, TIMED)
    is_taken = np.isfinite(counts_of(observation)).all(axis=(1, 2, 3))
    np.testing.assert_allclose(observation["modulation"][is_taken, 1:], np.tile(CYCLE, (12, 1)))


@pytest.mark.parametrize(("lag", "lost"), [(0.7, []), (2, []), (-2, [5]), (500, [])])
def test_a_clock_that_is_off_by_frames_pairs_no_wrong_ones(cli, night, lag, lost):
    second_camera({*range(12)} - {*lost}, lag, HWPANGLE=None)
    refused(cli, TWO, "other/f50.fits", f"begins {0.02 * lag:+g} s from", "--ignore DATE-OBS")
    observation, _ = stacked(cli, with_options("--ignore DATE-OBS", TWO))
    np.testing.assert_array_equal(counts_of(observation), without(lost))


def test_a_clock_that_is_off_needs_both_ends_of_the_series(cli, night):
    second_camera(range(1, 12), 0.7, HWPANGLE=None)
    refused(cli, with_options("--ignore DATE-OBS", TWO), "other/f49.fits", "begin and end together")


def test_cameras_that_lost_opposite_ends_stack_without_the_last_frame(cli, night):
    name(0).unlink()
    second_camera(range(11), HWPANGLE=None)
    refused(cli, TWO, "leave out the last frames")
    name(11).unlink()
    np.testing.assert_array_equal(counts_of(stacked(cli, TWO)[0]), without([0])[:11])
