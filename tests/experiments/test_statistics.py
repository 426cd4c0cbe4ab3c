"""The study's own arithmetic, on errors whose distribution is known."""

import numpy as np
import pytest
import xarray as xr

from subnyquist.core.descriptions import describe, require_descriptions
from subnyquist.experiments.beyond import window
from subnyquist.experiments.common.resampling import bootstrap
from subnyquist.experiments.paper import coherence, lambda_grid
from subnyquist.experiments.stages import ratios, spectra


def test_the_ratio_of_gaussian_errors_is_their_sigma_over_the_ideal():
    sigma, truth = np.array([0.7, 1, 2, 3]), np.array([50.0, 0, 1, 0])
    errors = np.random.default_rng(0).normal(size=(1, 8000, 4)) * sigma * 50 / (200 * 5)
    recovery = xr.Dataset(
        {
            "stokes": (("case", "trial", "component"), truth + errors),
            "true_stokes": ("component", truth),
            "true_beta": ("component", np.ones(4)),
            "floor": ("case", [1.0]),
            "effective_dwell": ("case", [1.0]),
        },
        {"snr": 200, "threshold": 5e-6, "played": ("trial", np.arange(8000) % 20)},
        {"exposures": 25, "per_exposure": 10},
    )
    summary = ratios.summarise([recovery], replicates=50, seed=0).squeeze()
    np.testing.assert_allclose(summary["ratio"], sigma, rtol=0.04)
    assert summary["polarized"] == pytest.approx(np.sqrt(14 / 3), rel=0.03)
    np.testing.assert_allclose(summary["ratio_error"], 0.96 * sigma / np.sqrt(8000), rtol=0.5)


def test_the_bootstrap_counts_sequences_not_trials():
    played = np.arange(2000) % 20
    values = np.random.default_rng(0).normal(size=20)[played]
    spread = bootstrap(lambda trials: values[trials].mean(), played, 500, 0).std()
    assert spread == pytest.approx(values.std() / np.sqrt(20), rel=0.1)


def test_the_slope_of_a_power_law():
    frequency = np.arange(1.0, 500)
    assert spectra.slope(frequency, 7 * frequency**-1.7, (20, 330)) == pytest.approx(-1.7)


def recovered(truth, seeing, errors=0.0):
    """The seeing and one recovery of it, for 1 s at 1 kHz, as the summaries take them."""
    trials = len(truth)
    true_seeing = xr.Dataset(
        {"seeing": (("trial", "axis", "step"), truth[:, None])},
        {"time": ("step", np.arange(1000) * 1e-3), "frequency": np.arange(1.0, 501)},
    )
    stokes = np.add([2.0, 0, 0, 0], np.broadcast_to(errors, (1, trials, 4)))
    recovery = xr.Dataset(
        {
            "seeing": (("case", "trial", "step"), seeing[None]),
            "stokes": (("case", "trial", "component"), stokes),
            "true_stokes": ("component", [2.0, 0, 0, 0]),
        },
        {"snr": 1e3, "played": ("trial", np.arange(trials) % 10)},
        {"exposures": 100, "per_exposure": 10},
    )
    return true_seeing, [recovery]


def filtered(series, *gains):
    """`gains` apply up to 50 Hz, to 100 Hz, and beyond."""
    return np.fft.irfft(np.fft.rfft(series) * np.repeat(gains, [51, 50, 400]))


def test_coherence_is_the_share_of_the_power_that_is_recovered():
    truth, noise = np.random.default_rng(0).normal(size=(2, 200, 1000))
    found = filtered(truth, 5, 1, 0) + filtered(noise, 0, np.sqrt(3), 0)
    summary = coherence.summarise(*recovered(truth, found), seed=0).squeeze()
    np.testing.assert_allclose(summary["band_coherence"], [1, 1 / (1 + 3), 0], atol=0.015)
    assert summary["band_high"].values.tolist() == [50, 100, 500]


def test_the_lambda_grid_measures_width_sparsity_and_fast_power():
    rng = np.random.default_rng(0)
    truth, errors = rng.normal(size=(500, 1000)), rng.normal(0, 0.02, (500, 4))

    def measured(*gains):
        seeing, [recovery] = recovered(truth, filtered(truth, *gains), errors)
        grid = recovery.expand_dims(threshold=[1e-6])
        grid["true_stokes"] = recovery["true_stokes"]
        return lambda_grid.summarise(seeing, [grid], seed=0).squeeze()

    slow, loud = measured(1, 0, 0), measured(3, 3, 3)
    assert slow["active"] == pytest.approx(0.1)
    assert slow["stokes_width"] == pytest.approx(0.02 / 2, rel=0.08)
    assert slow["seeing_rms"] == pytest.approx(np.sqrt(0.9), rel=0.01)
    assert (loud["active"], loud["fast_power"]) == pytest.approx((1, 9))
    assert loud["fast_slope"] == pytest.approx(0, abs=0.02)


def test_a_window_keeps_the_mean_of_a_swing_and_reaches_the_photon_floor():
    summary = window.summarise(
        **{"lengths": [0.2], "frequencies": [2, 5], "amplitude": 2e-3, "snr": 1e3, "trials": 60},
        **{"scheme": "four_state", "methods": ["linear"], "source": None, "seed": 0},
        stokes=[3, 0, 0, 0],
        beta=[0.3, 0, 0, 0],
        timing={"duration": 1, "step_time": 1e-3, "exposure_time": 1e-2},
    ).squeeze()
    np.testing.assert_allclose(summary["response"], np.sinc([0.4, 1]) ** 2, atol=0.03)
    assert summary["floor"] == pytest.approx(np.sqrt(1.5 / 20) / 1e3)
    assert summary["rms"][0] == pytest.approx(summary["floor"].item(), rel=0.1)


def test_a_variable_with_no_unit_cannot_be_stored():
    data = xr.Dataset({"width": 1.0, "width_error": 0.1})
    require_descriptions(described := describe(data, {"width": ("a width", "m")}))
    assert described["width_error"].attrs["units"] == "m"
    with pytest.raises(LookupError, match="width has no units"):
        require_descriptions(describe(data, {"width": ("a width", None)}))
