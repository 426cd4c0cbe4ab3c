"""Simulating and scoring, against the public functions and closed forms."""

import math

import numpy as np
import pytest
import xarray as xr

from subnyquist import demodulate, simulate
from subnyquist.execution.scores import against_truth, mean_square, root_mean
from subnyquist.execution.trials import Trials, method_for
from subnyquist.physics.camera import Camera
from subnyquist.physics.scene import Scene, SceneLight
from subnyquist.physics.scene_seeing import SceneSeeing
from subnyquist.physics.schemes import scheme_named
from subnyquist.physics.sunspot import PIXEL, sunspot
from subnyquist.physics.timing import Timing

TIMING = Timing(1e-3, 10, 24)
ROWS = scheme_named("four_state").play(TIMING, seed=0).rows[0]


def trials(rows=slice(48, 80), columns=slice(70, 102), **seeing):
    scene = Scene(7 * sunspot(None, 0).stokes, (PIXEL, PIXEL), (rows, columns))
    motion = SceneSeeing(**seeing).draw(TIMING, seed=3, trials=range(2))
    return Trials(motion, SceneLight(scene), 3, range(2))


def test_each_camera_gets_the_errors_that_a_user_would_measure():
    cameras = [Camera(TIMING, 1e2), Camera(TIMING, 1e4, "photon")]
    for camera, simulated in zip(cameras, trials().observe(ROWS, *cameras), strict=True):
        options = {
            "snr": camera.snr,
            "noise": camera.noise,
            "duration": 0.24,
            "scheme": "four_state",
        }
        seen = simulate(
            scene="sunspot", region="penumbra", wavelength_index=0, trials=2, seed=3, **options
        )
        result = demodulate(seen, method="linear", reject_outliers=False)
        expected = (result["stokes"] - seen["true_stokes"]) / sunspot("penumbra", 0).seen[
            ..., 0
        ].mean()
        errors = simulated.errors(method_for("linear"), sample=4)
        np.testing.assert_allclose(errors["residual"], expected, atol=1e-9)


def test_at_rest_only_the_photons_are_left_and_they_average_down():
    (simulated,) = trials(motion=0, blur=0).observe(ROWS, Camera(TIMING, 1e3))
    errors, floor = simulated.errors(method_for("linear")), np.array([1, 3, 3, 3]) / 2 / 24e6
    np.testing.assert_allclose(errors["excess"], 0, atol=1e-12)
    np.testing.assert_allclose(mean_square(errors["residual"]), floor, rtol=0.1)
    np.testing.assert_allclose(mean_square(errors["residual"], 2), floor / 4, rtol=0.2)
    np.testing.assert_allclose(errors["covered"].mean(["trial", "y", "x"]), 0.7, atol=0.04)


def test_a_slow_method_is_scored_on_a_sample_of_the_same_pixels():
    (simulated,) = trials(slice(50, 53), slice(70, 72)).observe(ROWS, Camera(TIMING, 1e3, "photon"))
    sampled, whole = (simulated.errors(method_for("gaussian"), size) for size in (4, None))
    assert sampled["residual"].sizes == {"trial": 2, "pixel": 4, "component": 4}
    for part, every in zip(sampled["residual"].values, whole["residual"].values, strict=True):
        distances = np.abs(part[:, None] - every.reshape(6, 4)).max(axis=-1)
        assert distances.min(axis=1).max() < 1e-7
        assert len(set(distances.argmin(axis=1))) == 4
    assert np.isnan(mean_square(sampled["residual"], 2)).all()


def test_an_aligned_result_is_scored_inside_its_border_against_the_aligned_truth():
    (simulated,) = trials(motion=0.2, blur=0).observe(ROWS, Camera(TIMING, 1e5))
    plain, aligned = (simulated.errors(method_for("linear", register=d)) for d in ((), ("y", "x")))
    assert aligned["residual"][:, 0].isnull().all()
    assert aligned["residual"][:, 10:22, 10:22].notnull().all()
    assert (mean_square(aligned["residual"]) < mean_square(plain["residual"]) / 25)[1:].all()


@pytest.mark.parametrize(("side", "expected"), [(1, 7), (2, 2), (4, 1), (5, math.nan)])
def test_a_slit_is_binned_along_its_length(side, expected):
    slit = xr.DataArray([3.0, 1, -3, 3], dims="y").expand_dims(
        {"trial": 1, "x": 1, "component": 1}, (0, 2, 3)
    )
    np.testing.assert_allclose(mean_square(slit, side), expected)


def test_the_error_of_an_rms_is_its_scatter():
    rms, error = root_mean(np.random.default_rng(0).chisquare(20, (12, 4000)))
    assert np.sqrt(np.mean(error**2)) == pytest.approx(rms.std(), rel=0.05)
    assert np.isnan(root_mean(np.ones((1, 2)))[1]).all()


def test_an_error_bar_covers_the_truth_or_not_and_says_nothing_where_it_is_absent():
    result = xr.Dataset({"stokes": ("pixel", [11, 14, np.nan]), "stokes_error": ("pixel", [2] * 3)})
    errors = against_truth(result, np.array([10.0]), intensity=10)
    np.testing.assert_allclose(errors["residual"], [0.1, 0.4, np.nan])
    np.testing.assert_allclose(errors["error_bar"], 0.2)
    np.testing.assert_array_equal(errors["covered"], [1, 0, np.nan])
    assert against_truth(result[["stokes"]], np.array([10.0]), 10)["covered"].count() == 0
