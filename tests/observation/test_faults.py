"""Bad observations are refused by name, or spoil only what they touch."""

import numpy as np
import pytest
import xarray as xr
from measures import deviations, errors

from subnyquist import InputError, demodulate, simulate
from subnyquist.demodulators.flags import Flag

every_method = pytest.mark.parametrize("method", ["gaussian", "sparse", "linear"])


@pytest.fixture
def cube(observation):
    return simulate(modulation=observation["modulation"].values, trials=6)


def without_v(seen, strength):
    return seen.assign(modulation=seen["modulation"] * [1, 1, 1, strength])


@every_method
@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda o: o.isel(exposure=slice(99)), "Was a frame dropped"),
        (lambda o: without_v(o, 0), "Lost: V"),
        (lambda o: without_v(o, 1e-4), "Lost: V"),
        (lambda o: o.isel(exposure=slice(2), step=slice(20)), "too few exposures"),
        (lambda o: o.drop_vars("step_time"), "step_time is missing"),
        (lambda o: o.assign(step_time=-1.0), "step_time"),
        (lambda o: o.assign(counts_error=0.0), "counts_error must be above zero"),
        (lambda o: o.assign(counts=o["counts"].astype(str)), "counts must hold real numbers"),
        (lambda o: o.assign(modulation=o["modulation"].shift(step=1)), "not finite at step 0"),
        (lambda o: o.assign(counts=o["counts"].expand_dims(stokes=2)), "dimension stokes"),
        (lambda o: o.isel(beam=[0]), "needs 2"),
        (lambda o: o.assign_coords(component=list("IQUW")), "labels"),
        (lambda o: o.assign(counts=o["counts"].expand_dims(x=30_000_000)), "past the limit"),
    ],
)
def test_refusals(observation, method, spoil, cause):
    with pytest.raises(InputError, match=cause):
        demodulate(spoil(observation), method)


@every_method
def test_only_the_observation_is_seen_and_dimensions_go_by_name(cube, method):
    bare = cube[["counts", "counts_error", "modulation", "step_time"]].drop_attrs()
    turned = bare.transpose("beam", "component", ...).isel(component=[3, 0, 2, 1])
    xr.testing.assert_allclose(demodulate(turned, method), demodulate(cube, method), rtol=1e-7)


@every_method
@pytest.mark.parametrize("blank", [np.nan, 0, np.inf])
def test_bad_frames_and_dead_pixels_spoil_only_themselves(cube, method, blank):
    clean = demodulate(cube, method)
    cube["counts"][1, [0, 40, 41]] = blank
    cube["counts"][3] = blank
    result = demodulate(cube, method)
    untouched = {"trial": [0, 2, 4, 5]}
    xr.testing.assert_allclose(result.isel(untouched), clean.isel(untouched), rtol=1e-6, atol=1e-9)
    saturated = Flag.SATURATED if blank == np.inf else 0
    assert result["flag"][1] & (saturated or Flag.MISSING_FRAMES)
    assert np.abs(errors(result, cube)[1, 1:]).max() < (2e-2 if method == "linear" else 1e-3)
    assert result["flag"][3] == Flag.NO_SOLUTION | saturated
    assert result["stokes"][3].isnull().all()


def test_error_bars_allow_for_missing_frames(observation):
    seen = simulate(modulation=observation["modulation"].values, trials=200, periodic=False)
    seen["counts"][:, 30:40] = np.nan
    covered = np.mean(deviations(demodulate(seen), seen) <= 1, axis=0)
    np.testing.assert_allclose(covered, 0.68, atol=0.1)


@every_method
@pytest.mark.parametrize("shift", [1, -1])
def test_shifted_frames_are_flagged(cube, method, shift):
    flag = demodulate(cube.assign(counts=cube["counts"].roll(exposure=shift)), method)["flag"]
    assert (flag & Flag.FRAMES_SHIFTED).all()


def test_unequal_gains_are_fitted_or_flagged(cube):
    cube["counts"] = cube["counts"] * [1.005, 0.995]
    result = demodulate(cube)
    assert (result["flag"] == Flag.GAIN_FITTED).all()
    np.testing.assert_allclose(result["gain_ratio"], 1.005 / 0.995, atol=1e-3)
    assert deviations(result, cube).max() < 4
    assert (demodulate(cube, "sparse")["flag"] & Flag.POOR_FIT).all()


@pytest.mark.parametrize("duration", [0.04, 1])
def test_least_squares_fits_the_gains_too(duration):
    seen = simulate(scheme="four_state", beta=(0,) * 4, snr=1e4, duration=duration, trials=200)
    result = demodulate(seen.assign(counts=seen["counts"] * [1.05, 0.95]), "linear")
    assert (result["flag"] == Flag.GAIN_FITTED).mean() > 0.98
    np.testing.assert_allclose(result["gain_ratio"], 1.05 / 0.95, atol=1e-3)
    assert 0.62 < np.mean(deviations(result, seen) < 1) < 0.78


@every_method
def test_polarization_above_one_is_flagged(method):
    seen = simulate(scheme="four_state", stokes=(1, 0.8, 0.8, 0), beta=(0.1,) * 4)
    assert demodulate(seen, method)["flag"] & Flag.OVERPOLARIZED


def test_understated_errors_are_flagged(observation):
    """Now and then the excess passes for a second axis, which widens the error bars instead."""
    seen = simulate(modulation=observation["modulation"].values, trials=100)
    result = demodulate(seen.assign(counts_error=seen["counts_error"] / 5))
    assert np.mean(result["flag"] & Flag.POOR_FIT > 0) >= 0.95
    assert result["chi2_reduced"].median() > 5
    assert 0.60 <= np.mean(deviations(result, seen)[:, 1:] <= 1) <= 0.76


def test_an_option_of_another_method_is_refused(observation):
    with pytest.raises(InputError, match="sparse method only"):
        demodulate(observation, lam=1e-5)


@every_method
def test_usable_follows_the_flags(method):
    seen = simulate(scheme="four_state", beta=(0.1, 0, 0, 0), trials=4)
    seen["counts"][1, 7] = np.nan
    seen["counts"][2] = 0
    seen["counts"][3] = 1
    assert demodulate(seen, method)["usable"].values.tolist() == [1, 1, 0, 0]
