"""What a frame says of itself: its pedestal, overscan, masks and scaling; and raw flats."""

import numpy as np
import pytest
from astropy.io import fits
from nights import EXPECTED, counts_of, header, name, put, raw, refused, stacked, with_options

RESPONSE = np.linspace(0.75, 1.25, 14) * np.ones((6, 1))
"""Of each pixel. Its median over the two beams is 1."""
IN_BEAMS = np.array([RESPONSE[1:5, :6], RESPONSE[1:5, 8:]])


def counts(cli, options=""):
    return counts_of(stacked(cli, with_options(options))[0])


def with_overscan(image, bias):
    """The two columns between the beams hold only the bias."""
    image = image + bias
    image[:, 6:8] = bias
    return image


@pytest.mark.parametrize("sign", [1, -1])
def test_a_pedestal_of_either_sign_is_taken_off(cli, sign):
    for number in range(12):
        put(number, raw(number) + 100, PEDESTAL=100 * sign)
    np.testing.assert_array_equal(counts(cli), EXPECTED)
    fits.writeto("dark.fits", np.full((6, 14), 57.0), fits.Header({"PEDESTAL": 50 * sign}))
    np.testing.assert_array_equal(counts(cli, "--dark dark.fits"), EXPECTED - 7)


@pytest.mark.parametrize("dark_bias", [0, 3000])
def test_the_overscan_follows_a_bias_that_drifts(cli, dark_bias):
    for number in range(12):
        frame = with_overscan(raw(number), 500 + 9 * number)
        frame[0, 6] += 5000  # a cosmic ray
        put(number, frame, BIASSEC="[7:8,1:6]")
    np.testing.assert_array_equal(counts(cli), EXPECTED)
    fits.writeto("dark.fits", with_overscan(np.full((6, 14), 7.0), dark_bias))
    np.testing.assert_array_equal(counts(cli, "--dark dark.fits"), EXPECTED - 7)


@pytest.mark.parametrize(
    "cards",
    [
        {"BIASSEC": "[15:20,1:6]"},
        {"BIASSEC": "[1:2,1:6]"},
        {"BIASSEC": "[7:8,1:6]", "TRIMSEC": "[9:22,1:6]"},
        {"BIASSEC": "[7:8,1:6]", "TRIMSEC": "", "DATASEC": "[9:22,1:6]"},
        {"BIASSEC": "[0:0,0:0]"},
    ],
)
def test_the_overscan_of_a_trimmed_frame_is_not_looked_for(cli, cards):
    for number in range(12):
        put(number, **cards)
    np.testing.assert_array_equal(counts(cli), EXPECTED)


def test_the_mask_of_a_frame_leaves_its_values_out(cli, night):
    mask = np.zeros((6, 14), np.int16)
    mask[2, 3] = 4
    masks = [fits.ImageHDU(mask, name="DQ", ver=1), fits.ImageHDU(mask[::-1], name="DQ", ver=2)]
    fits.HDUList([fits.PrimaryHDU(raw(5), header(5)), *masks]).writeto(name(5), overwrite=True)
    expected = EXPECTED.copy()
    expected[5, 0, 1, 3] = np.nan
    np.testing.assert_array_equal(counts(cli), expected)


def test_the_top_of_scaled_integers_is_no_saturation(cli, night):
    for number in range(12):
        frame = fits.PrimaryHDU(np.minimum(raw(number), raw(number)[4, -1]) * 1.0, header(number))
        frame.scale("int16", "minmax")
        frame.writeto(name(number), overwrite=True)
    np.testing.assert_allclose(counts(cli), EXPECTED, atol=0.01)


def test_a_flat_is_not_used_where_it_is_clipped(cli, night):
    fits.writeto("flat.fits", np.minimum(40_000 * RESPONSE, 47_000))
    found = counts(cli, "--flat flat.fits --saturation 47000")
    assert (np.isnan(found) == (IN_BEAMS > 47 / 40)).all()


def test_raw_flats_take_their_own_dark(cli, night):
    fits.writeto("flat.fits", 20_000 * RESPONSE + 800, fits.Header({"EXPTIME": 2}))
    fits.writeto("short.fits", np.full((6, 14), 800.0), fits.Header({"EXPTIME": 2}))
    fits.writeto("long.fits", np.full((6, 14), 950.0), fits.Header({"EXPTIME": 60}))
    found = counts(cli, "--flat flat.fits --flat-dark short.fits")
    np.testing.assert_allclose(found, EXPECTED / IN_BEAMS, rtol=1e-6)
    refused(cli, with_options("--flat flat.fits --flat-dark long.fits"), "long.fits", "is 60")
    refused(cli, with_options("--flat-dark short.fits"), "needs --flat")


def test_darks_go_before_the_bias_frames_of_their_folder(cli):
    for number in range(12):
        put(number, EXPTIME=10)
    for number in range(8):
        level, seconds = (100, 0) if number < 5 else (300, 10)
        put(number, np.full((6, 14), level, "i2"), "darks", EXPTIME=seconds)
    observation, _ = stacked(cli, with_options("--dark darks"))
    np.testing.assert_array_equal(counts_of(observation), EXPECTED - 300)
