import numpy as np
import pytest
from scene_cases import texture

from subnyquist.core import shifts


@pytest.mark.parametrize("shift", [(0.5, -0.25), (-3.3, 2.0), (0.01, 0.0)])
def test_a_move_equals_a_fourier_shift(shift):
    error = shifts.move(texture(0), shift) - texture(0, shift)
    assert error[12:-12, 12:-12].std() < 0.01 * texture(0).std()


def test_the_variance_follows_the_noise():
    noise = np.random.default_rng(0).normal(size=(400, 400))
    expected = shifts.move_variance(np.ones(noise.shape), (0.5, 0.3)).mean()
    assert shifts.move(noise, (0.5, 0.3)).var() == pytest.approx(expected, rel=0.01)


def test_masks_and_borders_follow_the_image():
    mask = np.arange(8) == 3
    assert np.flatnonzero(shifts.move_mask(mask, [1.4])).tolist() == [4, 5]


def test_a_gap_is_filled_from_a_smooth_image():
    image = texture(0, blur=1.3)
    holed = np.where(np.random.default_rng(0).random(image.shape) < 0.02, np.nan, image)
    error = (shifts.inpaint(holed, 2) - image)[6:-6, 6:-6]
    assert np.abs(error).max() < 0.02 * image.std() < np.abs(shifts.fill(holed, 2) - image).max()


@pytest.mark.parametrize("axes", [1, 2])
def test_hot_and_cold_pixels_stand_out_and_a_star_does_not(axes):
    y, x = np.mgrid[:48, :48]
    image = texture(0, blur=1.5) + 30 * np.exp(-((y - 30) ** 2 + (x - 12) ** 2) / 3)
    image[9, 40], image[20, 20] = 9, 0
    assert np.argwhere(shifts.hot_excess(image, axes) > 1).tolist() == [[9, 40], [20, 20]]
