"""Frames whose state is in doubt: an angle that was not read, and a wait of no whole length."""

from datetime import datetime, timedelta

import numpy as np
import pytest
from nights import (
    CYCLE,
    EXPECTED,
    PLATE,
    STACK,
    counts_of,
    moment,
    put,
    refused,
    stacked,
    with_options,
    write_cycle,
)

IN_ORDER = STACK.replace(PLATE, "--modulation cycle.csv")


@pytest.mark.parametrize("angle", [-999, -999.0, 9999, -999.99])
def test_a_frame_whose_angle_was_not_read_is_lost(cli, night, angle):
    for number in (0, 6):
        put(number, HWPANGLE=angle)
    expected = EXPECTED.copy()
    expected[[0, 6]] = np.nan
    np.testing.assert_array_equal(counts_of(stacked(cli)[0]), expected)


def put_with_wait(wait):
    """Eight frames, with `wait` intervals more before the fourth."""
    for number in range(8):
        put(number, **{"DATE-OBS": moment(number + wait * (number >= 3)).isoformat()})


@pytest.mark.parametrize("wait", [0.77, 1])
def test_as_many_rows_as_frames_pair_up(cli, wait):
    order = [0, 1, 2, 3, 2, 0, 3, 1]
    put_with_wait(wait)
    write_cycle(order=order)
    observation, _ = stacked(cli, IN_ORDER)
    is_taken = np.isfinite(counts_of(observation)).all(axis=(1, 2, 3))
    np.testing.assert_allclose(observation["modulation"][is_taken, 1:], CYCLE[order])


def test_a_wait_of_no_whole_length_is_not_taken_for_a_lost_frame(cli):
    put_with_wait(0.77)
    write_cycle()
    refused(cli, IN_ORDER, "f3.fits", "unclear whether a frame was lost", "--state-key")


@pytest.mark.parametrize(("lost", "pause"), [(7, 3), (7, 3.3), (8, 3), (8, 0), (8, 1.4)])
def test_a_frame_lost_between_two_bursts_is_refused(cli, lost, pause):
    write_cycle()
    for number in {*range(16)} - {lost}:
        time = moment(number + pause * (number >= 8)).isoformat()
        put(number, WAVELNTH=6173 + number // 8, **{"DATE-OBS": time})
    refused(cli, IN_ORDER.replace("-o", "--split WAVELNTH -o"), "follows a pause", "--state-key")


def put_with_coarse_stamps(cadence, numbers, tick=1.0, digits="seconds"):
    write_cycle()
    for number in numbers:
        seconds = tick * int(0.85 + cadence * number)
        stamp = (datetime(2024, 5, 1) + timedelta(seconds=seconds)).isoformat(timespec=digits)
        put(number, **{"DATE-OBS": stamp})


@pytest.mark.parametrize(
    ("cadence", "tick", "digits"),
    [
        (1.02, 1, "seconds"),
        (1.1, 1, "seconds"),
        (1.5, 1, "seconds"),
        (1.02, 1, "milliseconds"),
        (1.1, 0.001, "milliseconds"),
    ],
)
def test_the_ticks_of_a_coarse_clock_are_no_lost_frames(cli, cadence, tick, digits):
    put_with_coarse_stamps(cadence, range(12), tick, digits)
    refused(cli, IN_ORDER, "night/f", "too coarse", "--frame-time")
    observation, _ = stacked(cli, with_options(f"--frame-time {cadence * tick}", IN_ORDER))
    np.testing.assert_array_equal(counts_of(observation), EXPECTED)
    np.testing.assert_allclose(observation["modulation"][:, 1:], np.tile(CYCLE, (3, 1)))
    assert observation["exposure_time"] == cadence * tick


@pytest.mark.parametrize(("tick", "option"), [(0.1, ""), (1, "--frame-time 1")])
def test_a_frame_that_was_really_lost_is_still_found(cli, tick, option):
    put_with_coarse_stamps(1, {*range(8)} - {4}, tick, "milliseconds")
    observation, _ = stacked(cli, with_options(option, IN_ORDER))
    np.testing.assert_array_equal(counts_of(observation)[5:], EXPECTED[5:8])
    np.testing.assert_allclose(observation["modulation"][:, 1:], np.tile(CYCLE, (2, 1)))


def test_a_lost_frame_among_the_ticks_of_a_coarse_clock_is_refused(cli):
    put_with_coarse_stamps(1.03, {*range(12)} - {8})
    refused(cli, with_options("--frame-time 1.03", IN_ORDER), "too coarse", "--state-key")


def test_two_coarse_clocks_that_tick_apart_invent_no_exposure(cli):
    write_cycle()
    for folder, tick_at in (("night", 3), ("other", 4)):
        for number in range(8):
            stamp = f"2024-05-01T00:00:0{number + (number >= tick_at)}"
            put(number, folder=folder, **{"DATE-OBS": stamp})
    refused(cli, with_options("--second other", IN_ORDER), "too coarse", "--state-key")


@pytest.mark.filterwarnings("ignore:the modulator is taken to have waited")
@pytest.mark.parametrize(("lost", "pause"), [([8], 2), ([8], 50), ([7], 1), ([8, 9, 10], 1)])
def test_frames_that_only_the_second_camera_took_keep_the_bursts_in_step(cli, lost, pause):
    """Its headers lack the wavelength, so nothing says to which burst they belong."""
    write_cycle()
    for number in range(16):
        time = {"DATE-OBS": moment(number + pause * (number >= 8)).isoformat()}
        put(number, folder="other", **time)
        if number not in lost:
            put(number, WAVELNTH=6173 + number // 8, **time)
    scan, _ = stacked(cli, with_options("--second other --split WAVELNTH", IN_ORDER))
    is_taken = scan["counts"].notnull().all(["y", "x", "beam"]).values
    states = np.delete(np.arange(16), lost) % 4
    np.testing.assert_allclose(scan["modulation"].values[is_taken][:, 1:], CYCLE[states])
    assert len(lost) > 1 or scan["burst_length"].values.tolist() == [8, 8]


def test_a_frame_time_that_is_too_long_does_not_erase_a_lost_frame(cli):
    put_with_coarse_stamps(100, {*range(12)} - {6}, 0.001, "milliseconds")
    refused(cli, with_options("--frame-time 0.109", IN_ORDER), "0.1 s apart", "--frame-time")
