"""The Gaussian method on seeing that its own model did not make, scored on every pixel.

With `pytest -s`, each test prints the figures that docs/method.md quotes.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
import pytest
from measures import coverage, deviations, errors
from real_frames import sst_observation
from scipy.signal import lfilter

from subnyquist import demodulate, simulate


class Score(NamedTuple):
    covered: float
    """The share of the errors of Q, U and V within 1σ."""
    far_off: float
    """The share of the pixels with any of I, Q, U and V beyond 4σ."""
    usable: float
    over_least_squares: float
    """Of the rms error of Q, U and V."""


@pytest.fixture
def score(request):
    def run(observation):
        result, plain = demodulate(observation, "gaussian"), demodulate(observation, "linear")
        ours, theirs = (np.mean(errors(r, observation)[..., 1:] ** 2) for r in (result, plain))
        figures = Score(
            covered=coverage(result, observation),
            far_off=np.mean(~(deviations(result, observation).max(axis=-1) <= 4)),
            usable=float(result["usable"].mean()),
            over_least_squares=np.sqrt(ours / theirs),
        )
        print(f"\n{request.node.name}", *(f"{k} {v:.3f}" for k, v in figures._asdict().items()))
        return figures

    return run


@pytest.fixture(scope="module")
def observe(_observation):
    """`simulate`, without drawing a chain of states anew."""

    @cache
    def rows_of(scheme, duration):
        if scheme == "flc_uniform":
            return _observation["modulation"].values[: round(1000 * duration)]
        return simulate(scheme=scheme, duration=duration)["modulation"].values

    def run(scheme, duration=1.0, **options):
        return simulate(duration=duration, modulation=rows_of(scheme, duration), **options)

    return run


def assert_trustworthy(figures, over_least_squares, far_off=0.015, usable=0.98):
    """`over_least_squares` is what was measured, and may be passed by a tenth."""
    assert 0.59 <= figures.covered <= 0.83
    assert figures.far_off < far_off
    assert figures.usable >= usable
    assert figures.over_least_squares <= 1.1 * over_least_squares


@pytest.mark.parametrize("noise", ["stated", "unknown"])
def test_real_frames(shared, score, noise):
    burst = sst_observation(shared("sst_burst.nc"))
    seen = burst if noise == "stated" else burst.drop_vars("counts_error")
    assert_trustworthy(score(seen), 0.92, far_off=0.027)


UNDER_REAL_MOTION = {
    ("keck_tip_tilt.csv", "flc_uniform"): [(0.104, 0.040), (0.312, 0.282)],
    ("keck_tip_tilt.csv", "four_state"): [(0.194, 0.018), (0.615, 0.579)],
    ("keck_tip_tilt.csv", "random_held"): [(0.062, 0.007), (0.151, 0.086)],
    ("keck_ao_residual.csv", "flc_uniform"): [(0.072, 0.019), (0.223, 0.183)],
    ("keck_ao_residual.csv", "four_state"): [(0.098, 0.009), (0.598, 0.579)],
    ("keck_ao_residual.csv", "random_held"): [(0.059, 0.006), (0.154, 0.089)],
}
"""The error over that of least squares, with one axis and with two, each at S/N 1e3 and 1e4."""


@pytest.mark.parametrize("snr", [1e3, 1e4])
@pytest.mark.parametrize("axes", [1, 2])
@pytest.mark.parametrize(("motion", "scheme"), UNDER_REAL_MOTION)
def test_real_image_motion(shared, observe, score, motion, scheme, axes, snr):
    figures = score(observe(scheme, seeing=shared(motion), axes=axes, snr=snr, trials=80))
    assert_trustworthy(figures, UNDER_REAL_MOTION[motion, scheme][axes - 1][snr > 1e3])


def test_a_recorded_motion_with_a_vibration(observe, score, tmp_path):
    """It needs no outside data: a damped drift, and a resonance at 29 Hz as telescopes have."""
    kicks = np.random.default_rng(0).normal(size=(2, 2, 40_000))
    resonance = [1, -2 * 0.995 * np.cos(2 * np.pi * 0.029), 0.995**2]
    motion = lfilter([1], [1, -0.99], kicks[0]) + lfilter([0.05], resonance, kicks[1])
    np.savetxt(tmp_path / "motion.csv", motion.T, delimiter=",", header="x,y")
    seen = observe("random_held", seeing=tmp_path / "motion.csv", axes=2, snr=1e3, trials=80)
    assert_trustworthy(score(seen), 0.163, usable=0.95)


IN_A_SHORT_SERIES = {
    "flc_uniform": {12: 0.385, 20: 0.294, 28: 0.172},
    "four_state": {12: 0.559, 20: 0.470, 28: 0.385},
    "random_held": {12: 0.475, 20: 0.276, 28: 0.141},
}


@pytest.mark.parametrize("exposures", [12, 20, 28])
@pytest.mark.parametrize("scheme", IN_A_SHORT_SERIES)
def test_a_short_series_with_two_axes(observe, score, scheme, exposures):
    options = {"axes": 2, "snr": 1e4, "trials": 1600, "periodic": False}
    figures = score(observe(scheme, exposures / 100, **options))
    assert_trustworthy(figures, IN_A_SHORT_SERIES[scheme][exposures], far_off=0.023)


@pytest.mark.parametrize(
    ("scheme", "motion", "measured"),
    [
        ("flc_uniform", None, 0.115),
        ("four_state", None, 0.423),
        ("random_held", None, 0.088),
        ("four_state", "keck_ao_residual.csv", 0.613),
    ],
)
def test_a_scene(shared, observe, score, scheme, motion, measured):
    """Twelve realisations of the seeing, since all the pixels of one err together."""
    penumbra = {"region": "106:138,206:238", "wavelength_index": 0}
    if motion:
        penumbra |= {"seeing": shared(motion), "motion": 0.1}
    scene = observe(scheme, scene=shared("sunspot_scene.nc"), **penumbra, snr=1e4, trials=12)
    assert_trustworthy(score(scene.isel(y=slice(0, None, 10), x=slice(0, None, 10))), measured)
