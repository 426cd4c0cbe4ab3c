"""The shared method with its neighbours' residuals. benchmarks/shared.py has more realisations."""

from functools import cache

import numpy as np
import pytest
import scene_cases as cases
from scene_cases import observe, score

from subnyquist import demodulate
from subnyquist.demodulators.flags import Flag
from subnyquist.demodulators.shared import neighbours

turbulent = cache(cases.turbulent)


@pytest.mark.parametrize(
    ("ao_modes", "duration", "ratio"), [(36, 1, 1.55), (0, 1, 1.7), (36, 0.16, 1.7), (0, 0.16, 2)]
)
def test_turbulence_is_taken_out(shared, ao_modes, duration, ratio):
    seen = [turbulent(shared("sunspot_scene.nc"), s, ao_modes, duration=duration) for s in (0, 1)]
    found = score(seen)
    assert found.ratio < ratio and 0.6 < found.coverage < 0.8
    assert found.beyond < 0.02 and found.usable > 0.99


def test_turbulence_is_taken_out_of_the_built_in_sunspot():
    seen = [observe(seed, region="44:92,62:110", r0=0.078, ao_modes=36) for seed in (0, 1)]
    found = score(seen)
    assert found.ratio < 1.49 and 0.6 < found.coverage < 0.8 and found.beyond < 0.01


@pytest.mark.parametrize("duration", [1, 0.16])
@pytest.mark.parametrize("ao_modes", [36, 0])
@pytest.mark.parametrize(("side", "corners"), [(16, (0, 16, 32, 48)), (32, (16,))])
def test_small_fields_stay_honest_and_whole(shared, side, corners, ao_modes, duration):
    seen = [turbulent(shared("sunspot_scene.nc"), s, ao_modes, duration=duration) for s in (0, 1)]
    sides = [slice(corner, corner + side) for corner in corners]
    found = score([each.isel(y=own, x=own) for each in seen for own in sides])
    most = 0.8 if duration == 1 else 0.85  # as for all bursts
    assert 0.6 < found.coverage < most and found.beyond < 0.02 and found.usable > 0.99


def test_a_gust_that_dims_a_whole_patch_is_no_spoilt_frame(shared):
    seen = turbulent(shared("sunspot_scene.nc"), 6).isel(y=slice(16, 32), x=slice(16, 32))
    assert (demodulate(seen, "shared")["flag"] & Flag.OUTLIERS > 0).mean() < 0.01


@pytest.fixture(scope="module")
def burst():
    return observe(duration=0.16)


def test_what_is_at_rest_is_not_smoothed():
    """Polarization that is added to single pixels comes out there, whole, and nowhere else."""
    still = observe(duration=0.16, motion=0, blur=0)
    added = np.zeros((32, 32, 3))
    added[::3, ::5] = np.random.default_rng(0).normal(0, 0.01, (11, 7, 3))
    states = still["modulation"].values[::10, 1:]
    changed = still.assign(counts=still["counts"] + (added @ states.T)[..., None] * [1, -1])
    before, after = (demodulate(each, "shared")["stokes"].values for each in (still, changed))
    np.testing.assert_allclose((after - before)[..., 1:], added, atol=1e-5)


def test_under_seeing_the_noise_is_not_smoothed_either():
    """A fit that drew on the smoothness of I would go below the photon floor, √(3/2)."""
    seen = observe()
    error = (demodulate(seen)["stokes"] - seen["true_stokes"]).values[..., 1:]
    assert score([seen]).ratio > 0.97 * 1.5**0.5
    assert np.mean(error[1:] * error[:-1]) < 0.25 * np.mean(error**2)


def test_windows_across_the_image_beat_windows_along_a_column(burst):
    assert score([burst]).ratio < 0.5 * score([burst], patch=(32, 1)).ratio


def test_gaps_and_dead_pixels_cost_only_their_own_windows(burst):
    seen = cases.with_gaps(burst, 0.005)
    seen["counts"][[7, 20, 21], [9, 25, 4]] = np.nan
    found = score([seen])
    assert found.ratio < 1.5 * score([burst]).ratio and 0.6 < found.coverage < 0.8


def test_neighbours_are_sought_in_the_image_whatever_the_order_of_dimensions():
    seen = observe(wavelength_index=[0, 1, 2], duration=0.16, region="52:76,74:98")
    seen = seen.transpose("y", "wavelength", "x", ...)
    assert score([seen]).ratio < 1.2 * score([seen], share=("y", "x")).ratio


def test_the_average_over_windows_has_the_variance_that_it_states():
    rng, rows = np.random.default_rng(0), np.tile(np.arange(5000), 4)
    errors = rng.normal(0, 0.6**0.5, (5000, 1))[rows] + rng.normal(0, 0.4**0.5, (len(rows), 1))
    mean, covariance = neighbours.pooled(rows, errors, np.ones((len(rows), 1, 1)))
    np.testing.assert_allclose([mean.var(), covariance.mean()], 0.6 + 0.4 / 4, rtol=0.05)
