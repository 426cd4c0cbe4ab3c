import numpy as np
import pytest
from scene_cases import texture

from subnyquist.core.registration import find_shift, follow

Y, X = np.mgrid[:48, :48] - 23.5
PATH = np.random.default_rng(0).normal(size=(24, 2))


@pytest.mark.parametrize("seed", range(8))
def test_a_shift_is_found_despite_blur_brightness_and_holes(seed):
    shift = np.random.default_rng(seed).uniform(-9, 9, 2)
    image = 0.7 * texture(seed, -shift, blur=1.2) + 3
    image[20, 30] = np.nan
    assert find_shift(image, texture(seed)) == pytest.approx(shift, abs=0.01)


def test_images_with_nothing_in_common_are_not_moved():
    first, second = np.random.default_rng(0).normal(size=(2, 40, 40))
    assert not find_shift(first, second).any()
    assert not find_shift(np.ones((40, 40)), np.ones((40, 40))).any()


def error_of(frames, path):
    """The largest error in the shifts that undo the `path`, under 0.3% of noise."""
    noisy = np.random.default_rng(1).normal(frames, 0.003 * np.mean(frames))
    error = follow(noisy[:, None]) + path
    return np.abs(error - error.mean(axis=0)).max()


@pytest.mark.parametrize("motion", [0.3, 2])
@pytest.mark.parametrize(
    ("flat", "dark"),
    [
        (np.where(np.hypot(Y, X) < 19, 1, 0.01), 0),
        (np.where(X > 12, 0.1, 1), 0),
        (1 - 0.5 * (np.hypot(Y - 5, X + 8) < 3), 0),
        (1, 40.0 * (np.random.default_rng(2).random(X.shape) < 0.004)),
    ],
    ids=["stop", "blade", "dust", "hot pixels"],
)
def test_the_scene_is_followed_and_not_what_is_fixed_on_the_detector(flat, dark, motion):
    clouds = np.random.default_rng(3).uniform(0.9, 1.1, (len(PATH), 1, 1))
    frames = np.array([texture(0, shift, blur=1.5) - 3.5 for shift in motion * PATH])
    assert error_of(frames * clouds * flat + dark, motion * PATH) < 0.1


@pytest.mark.parametrize("angle", [0, 0.5, np.pi / 2])
def test_an_edge_is_moved_only_across_itself(angle):
    normal = np.array([np.sin(angle), np.cos(angle)])
    across = 1.5 * PATH @ normal
    distance = normal[0] * Y + normal[1] * X - across[:, None, None]
    assert error_of(1.1 + np.tanh(distance / 3), np.outer(across, normal)) < 0.03


def test_a_faint_star_is_followed_through_a_small_motion():
    frames = [1 + 0.5 * np.exp(-((Y - y) ** 2 + (X - x) ** 2) / 8) for y, x in 0.2 * PATH]
    assert error_of(np.array(frames), 0.2 * PATH) < 0.1


def test_a_slit_is_followed_at_all_its_wavelengths():
    frames = np.array([texture(0, (0, x))[:5] for x in 2 * PATH[:, 1]])
    assert np.ptp(follow(frames)[:, 0] + 2 * PATH[:, 1]) < 0.05


@pytest.mark.parametrize("shape", [(1, 1), (2, 40), (5, 5), (40,)])
def test_a_field_that_is_blank_or_too_small_is_not_moved(shape):
    assert not follow(np.random.default_rng(0).normal(9, 1, (12, 1, *shape))).any()
    assert not follow(np.zeros((12, 1, *shape))).any()
