"""The study's own arithmetic, on errors whose distribution is known."""

import numpy as np
import pytest
import xarray as xr

from subnyquist.core.descriptions import describe, require_descriptions
from subnyquist.experiments.beyond import window
from subnyquist.experiments.paper import coherence, lambda_grid, seeing_spectrum, short_runs
from subnyquist.experiments.stages import ranking, ratios
from subnyquist.experiments.stages.resampling import bootstrap


def gaussian_recovery(sigma):
    """8000 trials on 20 sequences, whose errors are `sigma` times the ideal."""
    truth = np.array([50.0, 0, 1, 0])
    errors = np.random.default_rng(0).normal(size=(1, 8000, 4)) * sigma * 50 / (200 * 5)
    return xr.Dataset(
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


def test_runs_of_fifty_trials_scatter_as_independent_ones_do():
    summary = short_runs.summarise(gaussian_recovery(3.4), replicates=20, seed=0)
    low, high = np.quantile(
        np.random.default_rng(1).normal(0, 3.4, (20_000, 50, 3)), [0.16, 0.84], 1
    )
    runs = np.sqrt(np.mean((high - low) ** 2, axis=1)) / 2
    np.testing.assert_allclose(summary["run_ratio"], np.percentile(runs, [16, 50, 84]), rtol=0.02)
    np.testing.assert_allclose(
        summary["share"], [np.mean(runs <= 3), np.mean(runs <= 3.5)], atol=0.06
    )


def test_a_comparisons_ratio_does_not_scatter_with_the_noise_that_least_squares_keeps():
    rng = np.random.default_rng(0)
    noise, excess = rng.normal(size=(2, 1, 1, 1, 1, 48, 4)) * np.reshape([1.2, 0.1], (2, *[1] * 6))
    dims = ("scheme", "axes", "snr", "demodulator", "trial", "component")
    error = xr.DataArray(noise + excess, dims=dims)
    each = xr.ones_like(error.isel(demodulator=0))
    trials = xr.Dataset(
        {"error": error, "excess": (dims, excess), "covered": error**0, "slow_camera": True}
        | dict.fromkeys(["noise_variance", "bound_variance"], 1.44 * each)
        | dict.fromkeys(["crosstalk", "single_beam_crosstalk", "efficiency"], each)
        | dict.fromkeys(["flag", "usable", "floor_variance"], each.isel(component=0)),
        {"scheme": ["a"], "snr": [1.0], "component": list("IQUV")}
        | {"played": (("scheme", "trial"), np.zeros((1, 48)))},
        {"exposures": 1, "conditions": ""},
    )
    summary = ranking.summarise(trials, seed=0)
    expected_error = 0.1 / np.sqrt(3 * 48)  # against 0.07 for the plain rms
    assert summary["ratio"].item() == pytest.approx(np.hypot(1.2, 0.1), abs=3 * expected_error)
    assert summary["ratio_error"].item() == pytest.approx(expected_error, rel=0.3)


def test_the_ratio_of_gaussian_errors_is_their_sigma_over_the_ideal():
    sigma = np.array([0.7, 1, 2, 3])
    recovery = gaussian_recovery(sigma)
    summary = ratios.summarise([recovery], replicates=50, seed=0).squeeze()
    np.testing.assert_allclose(summary["ratio"], sigma, rtol=0.04)
    assert summary["polarized"] == pytest.approx(np.sqrt(14 / 3), rel=0.03)
    np.testing.assert_allclose(summary["ratio_error"], 0.96 * sigma / np.sqrt(8000), rtol=0.5)


def test_the_bootstrap_counts_sequences_not_trials():
    played = np.arange(2000) % 20
    values = np.random.default_rng(0).normal(size=20)[played]
    spread = bootstrap(lambda trials: values[trials].mean(), played, 0, 500).std()
    assert spread == pytest.approx(values.std() / np.sqrt(20), rel=0.1)


def test_the_slope_of_a_power_law():
    frequency = np.arange(1.0, 500)
    assert seeing_spectrum.slope(frequency, 7 * frequency**-1.7) == pytest.approx(-1.7)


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
        {"snr": 1e3, "threshold": 1e-6, "played": ("trial", np.arange(trials) % 10)},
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
    np.testing.assert_allclose(summary["band_coherence"], [1, 1 / (1 + 3), 0, 0], atol=0.015)
    assert summary["band_high"].values.tolist() == [50, 100, 500, 500]


def test_chance_gives_no_coherence_even_with_few_trials():
    truth, other = np.random.default_rng(0).normal(size=(2, 12, 1000))
    summary = coherence.summarise(*recovered(truth, other), seed=0).squeeze()
    assert abs(summary["band_coherence"].sel(band="higher")) < 0.015  # the plain estimate is 1/12


def test_the_lambda_grid_measures_width_sparsity_and_fast_power():
    rng = np.random.default_rng(0)
    truth, errors = rng.normal(size=(500, 1000)), rng.normal(0, 0.02, (500, 4))

    def measured(*gains):
        seeing, [recovery] = recovered(truth, filtered(truth, *gains), errors)
        grid = recovery.expand_dims("threshold")
        grid["true_stokes"] = recovery["true_stokes"]
        return lambda_grid.summarise(seeing, [grid], seed=0).squeeze()

    slow, loud = measured(1, 0, 0), measured(3, 3, 3)
    assert slow["active"] == pytest.approx(0.1)
    assert slow["stokes_width"] == pytest.approx(0.02 / 2, rel=0.08)
    assert slow["seeing_rms"] == pytest.approx(np.sqrt(0.9), rel=0.01)
    assert (loud["active"], loud["fast_power"]) == pytest.approx((1, 9), rel=0.01)
    assert (loud["whiteness"], measured(1, 1, 0)["whiteness"]) == pytest.approx((1, 0), abs=0.02)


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


@pytest.mark.parametrize(
    ("strength", "threshold", "iterations", "is_alike"),
    [(1, 5e-6, 600, True), (3, 5e-6, 600, False), (1, 0, 600, False), (1, 5e-6, 30, False)],
)
def test_like_for_like_needs_the_programs_settings(strength, threshold, iterations, is_alike):
    beta = strength * np.array([15, 100, 100, 100]) / 1000**0.5
    recovery = gaussian_recovery(1).assign(true_beta=("component", beta))
    recovery = recovery.assign_coords(threshold=threshold).assign_attrs(iterations=iterations)
    assert ratios.summarise([recovery], replicates=2, seed=0).like_for_like == is_alike


def test_a_swing_that_the_steps_cannot_follow_is_left_out():
    summary = window.summarise(
        **{"lengths": [2], "frequencies": [0.25, 8], "amplitude": 2e-3, "snr": 1e3, "trials": 4},
        **{"scheme": "four_state", "methods": ["linear"], "source": None, "seed": 0},
        stokes=[1, 0, 0, 0],
        beta=[0, 0, 0, 0],
        timing={"duration": 4, "step_time": 0.125, "exposure_time": 0.125},
    )
    assert summary["frequency"].values.tolist() == [0.25]
