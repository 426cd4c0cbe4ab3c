import numpy as np
import pytest
from scipy import fft, ndimage

from subnyquist.core import shifts


def texture(seed, shift=(0, 0), blur=1.0, side=48):
    """The middle of a periodic field, moved exactly in Fourier space."""
    white = np.random.default_rng(seed).normal(size=(128, 128))
    spectrum = ndimage.fourier_shift(ndimage.fourier_gaussian(fft.fft2(white), blur), shift)
    return 5 + fft.ifft2(spectrum).real[:side, :side]


@pytest.mark.parametrize("shift", [(0.5, -0.25), (-3.3, 2.0), (0.01, 0.0)])
def test_a_move_equals_a_fourier_shift(shift):
    error = shifts.move(texture(0), shift) - texture(0, shift)
    assert error[12:-12, 12:-12].std() < 0.01 * texture(0).std()


def test_the_variance_follows_the_noise():
    noise = np.random.default_rng(0).normal(size=(400, 400))
    expected = shifts.move_variance(np.ones(noise.shape), (0.5, 0.3)).mean()
    assert shifts.move(noise, (0.5, 0.3)).var() == pytest.approx(expected, rel=0.01)


@pytest.mark.parametrize("seed", range(8))
def test_a_shift_is_found_despite_blur_brightness_and_holes(seed):
    shift = np.random.default_rng(seed).uniform(-9, 9, 2)
    image = 0.7 * texture(seed, -shift, blur=1.2) + 3
    image[20, 30] = np.nan
    assert shifts.find_shift(image, texture(seed)) == pytest.approx(shift, abs=0.01)


def test_images_with_nothing_in_common_are_not_moved():
    first, second = np.random.default_rng(0).normal(size=(2, 40, 40))
    assert not shifts.find_shift(first, second).any()
    assert not shifts.find_shift(np.ones((40, 40)), np.ones((40, 40))).any()


def test_masks_and_borders_follow_the_image():
    mask = np.arange(8) == 3
    assert np.flatnonzero(shifts.move_mask(mask, [1.4])).tolist() == [4, 5]
    assert np.flatnonzero(shifts.outside([8], [1.4])).tolist() == [0, 1]
    assert np.flatnonzero(shifts.outside([8], [-1.0])).tolist() == [7]


def test_a_gap_is_filled_from_a_smooth_image():
    image = texture(0, blur=1.3)
    holed = np.where(np.random.default_rng(0).random(image.shape) < 0.02, np.nan, image)
    error = (shifts.inpaint(holed, 2) - image)[6:-6, 6:-6]
    assert np.abs(error).max() < 0.02 * image.std() < np.abs(shifts.fill(holed, 2) - image).max()
