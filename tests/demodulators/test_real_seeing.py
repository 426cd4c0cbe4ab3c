"""The Gaussian method on seeing that its own model did not make, scored on every pixel.

With `pytest -s`, each test prints the figures that docs/method.md quotes.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
import pytest
from measures import coverage, deviations, errors
from real_frames import sst_observation

from subnyquist import demodulate, simulate

SCHEMES = ["flc_uniform", "four_state", "random_held"]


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


def assert_trustworthy(figures):
    assert 0.58 <= figures.covered <= 0.85
    assert figures.far_off < 0.03
    assert figures.usable >= 0.95
    assert figures.over_least_squares <= 1.3


@pytest.mark.parametrize("noise", ["stated", "unknown"])
def test_real_frames(shared, score, noise):
    burst = sst_observation(shared("sst_burst.nc"))
    assert_trustworthy(score(burst if noise == "stated" else burst.drop_vars("counts_error")))


@pytest.mark.parametrize("snr", [1e3, 1e4])
@pytest.mark.parametrize("axes", [1, 2])
@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("motion", ["keck_tip_tilt.csv", "keck_ao_residual.csv"])
def test_real_image_motion(shared, observe, score, motion, scheme, axes, snr):
    assert_trustworthy(score(observe(scheme, seeing=shared(motion), axes=axes, snr=snr, trials=80)))


@pytest.mark.parametrize("exposures", [12, 20, 28])
@pytest.mark.parametrize("scheme", SCHEMES)
def test_a_short_series_with_two_axes(observe, score, scheme, exposures):
    options = {"axes": 2, "snr": 1e4, "trials": 1600, "periodic": False}
    assert_trustworthy(score(observe(scheme, exposures / 100, **options)))


@pytest.mark.parametrize(
    ("scheme", "motion"),
    [*((scheme, None) for scheme in SCHEMES), ("four_state", "keck_ao_residual.csv")],
)
def test_a_scene(shared, observe, score, scheme, motion):
    """Twelve realisations of the seeing, since all the pixels of one err together."""
    penumbra = {"region": "106:138,206:238", "wavelength_index": 0}
    if motion:
        penumbra |= {"seeing": shared(motion), "motion": 0.1}
    scene = observe(scheme, scene=shared("sunspot_scene.nc"), **penumbra, snr=1e4, trials=12)
    assert_trustworthy(score(scene.isel(y=slice(0, None, 10), x=slice(0, None, 10))))
