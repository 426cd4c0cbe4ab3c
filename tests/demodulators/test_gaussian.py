"""Coverage limits are 60–76%; with 600 values or more, chance moves it by 2%."""

import numpy as np
import pytest
import xarray as xr
from measures import coverage, deviations, errors, rms_ratio
from scipy import linalg

from subnyquist import demodulate, simulate
from subnyquist.core import paper
from subnyquist.demodulators.bound import bound
from subnyquist.demodulators.flags import Flag
from subnyquist.demodulators.gaussian import double_ratio
from subnyquist.demodulators.gaussian.solver import Gaussian
from subnyquist.demodulators.gaussian.spectra import Family
from subnyquist.demodulators.regression import misfit, regress, shrink
from subnyquist.execution.plan import apply
from subnyquist.files.tables.profiles import read_profile
from subnyquist.observation.dataset import check
from subnyquist.physics import optics
from subnyquist.physics.seeing import realise
from subnyquist.physics.spectrum import autocovariance, lites
from subnyquist.physics.timing import Timing


@pytest.fixture
def observe(observation):
    def run(**options):
        own = {"modulation": observation["modulation"].values, "trials": 200, "periodic": False}
        return simulate(**own | options)

    return run


def test_the_bound_equals_a_dense_solve():
    rng, timing = np.random.default_rng(0), Timing(1e-3, 4, 15)
    rows, c = rng.uniform(0.2, 1, (60, 2, 4)), rng.normal(0, 0.1, (1, 2, 4))
    sigma = rng.uniform(1e-3, 2e-3, (1, 15, 2))
    mean, centre = np.kron(np.eye(15), np.ones(4) / 4), np.eye(60) - 1 / 60
    seeing = centre @ linalg.toeplitz(autocovariance(lites, 60, 1e-3)) @ centre
    design = np.vstack([mean @ rows[:, beam] for beam in (0, 1)])
    covariance = np.diag(sigma[0].T.ravel() ** 2)
    for axis in c[0]:
        operator = np.vstack([mean * (rows[:, beam] @ axis) for beam in (0, 1)])
        covariance += operator @ seeing @ operator.T
    expected = np.linalg.inv(design.T @ np.linalg.solve(covariance, design))
    np.testing.assert_allclose(bound(rows, timing, lites, c, sigma)[0], expected, rtol=1e-6)


def test_without_seeing_the_errors_are_the_photon_floor():
    seen = simulate(scheme="four_state", beta=(0, 0, 0, 0), trials=200)
    result = demodulate(seen)
    floor = 1e-4 * np.sqrt([0.5, 1.5, 1.5, 1.5])
    np.testing.assert_allclose(result["stokes_error"].median("trial"), floor, rtol=0.03)
    np.testing.assert_allclose(errors(result, seen).std(axis=0), floor, rtol=0.15)


def test_the_original_programs_observations(shared):
    runs = xr.load_dataset(shared("original_runs.nc"))
    result = demodulate(runs)
    for snr, limit in {1e2: 1.7, 1e3: 1.85, 1e4: 2.7}.items():
        assert rms_ratio(result.sel(snr=snr), runs.sel(snr=snr), snr) <= limit


def test_the_result_is_complete_and_consistent(observation):
    result = demodulate(observation)
    np.testing.assert_allclose(np.diag(result["stokes_covariance"]), result["stokes_error"] ** 2)
    c = observation["true_beta"] * observation["true_stokes"]
    np.testing.assert_allclose(result["beta"] * result["stokes"], c, rtol=0.01, atol=1e-3)
    assert np.mean(result["seeing"].values * observation["true_seeing"].values) > 0.98
    assert (result["seeing"].mean(), result["seeing"].std()) == pytest.approx((0, 1), abs=1e-9)
    assert 0.6 < result["chi2_reduced"] < 1.5
    assert result["flag"] == 0


@pytest.mark.parametrize(
    ("options", "known_noise"),
    [
        ({"snr": 1e2}, True),
        ({"snr": 1e4}, True),
        ({"snr": 1e4}, False),
        ({"axes": 2}, True),
        ({"axes": 2}, False),
        ({"axes": 2, "snr": 1e4}, True),
        ({"beta": (0, *paper.BETA[1:])}, True),
        ({"beta": (0, 0, 0, 0)}, False),
        ({"noise": "photon"}, True),
        ({"modulation": None, "scheme": "iqu", "trials": 300}, True),
        ({"settling_time": 1.5e-3, "dead_time": 2e-3}, True),
        ({"modulation": None, "scheme": "flc_naive", "duration": 4.0, "snr": 1e4}, True),
    ],
    ids=str,
)
def test_error_bars_are_honest(observe, options, known_noise):
    seen = observe(**options)
    result = demodulate(seen if known_noise else seen.drop_vars("counts_error"))
    assert 0.60 <= coverage(result, seen) <= 0.76
    assert np.mean(result["flag"] != 0) <= 0.03


def test_measured_beams_that_are_not_complementary(observe, observation):
    first, rng = observation["modulation"].values, np.random.default_rng(0)
    mixing = np.diag([0.85, -0.7, -0.75, -0.8]) + rng.normal(0, 0.02, (4, 4))
    seen = observe(modulation=np.stack([1.1 * first, first @ mixing], axis=1))
    result = demodulate(seen)
    assert 0.60 <= coverage(result, seen) <= 0.76
    assert rms_ratio(result, seen, 1e3) < 2.5


def test_a_steady_polarized_column_is_not_taken_for_a_gain():
    """These states all have M4 = −0.71, so V and unequal gains look alike."""
    states = optics.two_state_flc(np.radians([[0, 22.5], [45, 22.5], [0, 67.5], [45, 67.5]]))
    rows = states[np.random.default_rng(0).integers(4, size=100)]
    seen = simulate(modulation=rows, axes=2, periodic=False, trials=400)
    result = demodulate(seen)
    assert deviations(result, seen).max() < 6
    assert (result["gain_ratio"] == 1).all()


def test_a_users_spectrum_is_used_and_checked(observe):
    frequency = np.geomspace(1, 500, 30)
    white = xr.DataArray(1 / frequency**0.3, {"frequency": frequency})
    seen = observe(seeing=white, snr=1e4)
    result = demodulate(seen, seeing=white)
    assert 0.60 <= coverage(result, seen) <= 0.76
    assert np.mean(result["flag"] != 0) < 0.03

    steep = xr.DataArray(lites(frequency), {"frequency": frequency})
    two_axes = observe(seeing=white, axes=2, trials=12)
    assert (demodulate(two_axes, seeing=steep)["flag"] == Flag.UNEXPECTED_SEEING).all()
    assert (demodulate(two_axes)["flag"] == 0).all()


def test_the_half_sum_tells_the_spectrum():
    timing = Timing(1e-3, 10, 1000)
    family = Family(timing)
    for index in (0, 4, 15, len(family.spectra) - 1):
        drawn = realise(family.spectra[index], timing.steps, 1e-3, seed=0, trials=range(20))
        half_sum = drawn.series.reshape(20, 1000, 10).mean(axis=2)
        likeliest = family.probabilities(half_sum, np.full((20, 1), 1e-8)).argmax(axis=1)
        assert np.mean(likeliest == index) >= 0.8


@pytest.mark.parametrize("axes", [1, 2])
def test_learning_costs_nothing_under_lites_seeing(observe, axes):
    seen = observe(axes=axes, snr=1e4, trials=60)
    learnt, told = (apply(Gaussian(seeing=spectrum), check(seen)) for spectrum in (None, lites))
    assert rms_ratio(learnt, seen, 1e4) < 1.02 * rms_ratio(told, seen, 1e4)


def test_the_misfit_is_that_of_the_whole_regression():
    columns = np.random.default_rng(0).normal(size=(2, 3, 20, 5))
    columns[0, ..., 2] = columns[0, ..., 0] - columns[0, ..., 1]  # it must be dropped
    gram = columns.mT @ columns
    chi2, pivots = misfit(gram)
    np.testing.assert_array_equal(chi2, regress(gram).chi2)
    np.testing.assert_array_equal(pivots, regress(gram).pivots)
    regressors, data = columns[..., :-1], columns[..., -1:]
    residual = data - regressors @ np.linalg.pinv(regressors, 1e-10) @ data
    np.testing.assert_allclose(chi2, np.sum(residual**2, axis=(2, 3)))


def test_only_a_pixel_with_few_frames_gets_the_double_ratio(monkeypatch):
    seen = simulate(scheme="four_state", trials=5, seed=0)
    seen["counts"].values[2, 8:] = np.nan
    solve, sizes = double_ratio.solve, []

    def counted(channels, batch):
        sizes.append(len(batch))
        return solve(channels, batch)

    monkeypatch.setattr(double_ratio, "solve", counted)
    result = demodulate(seen, "gaussian")
    assert sizes == [1]
    assert result["stokes"].notnull().all()
    assert result["beta"].isnull().all("component").values.nonzero()[0].tolist() == [2]


def test_shrinking_a_coefficient_equals_ridge_regression():
    rng = np.random.default_rng(0)
    columns, data, variance = rng.normal(size=(9, 3)), rng.normal(size=9), 0.3
    joined = np.column_stack([columns, data])
    shrunk = shrink(*regress(joined.T @ joined)[:2], 1, np.array([variance]))
    covariance = np.linalg.inv(columns.T @ columns + np.diag([0, 1 / variance, 0]))
    np.testing.assert_allclose(shrunk[1], covariance)
    np.testing.assert_allclose(shrunk[0], covariance @ columns.T @ data)


@pytest.mark.parametrize("duration", [0.16, 0.4, 1.0])
@pytest.mark.parametrize("known_noise", [True, False])
def test_a_pixel_does_not_depend_on_its_batch(duration, known_noise):
    common = {"scheme": "four_state", "duration": duration, "trials": 2, "periodic": False}
    kinds = [{}, {"axes": 2}, {"axes": 2, "seeing": shaken(12)}, {"beta": (0, 0, 0, 0)}]
    parts = [simulate(**common, **kind) for kind in kinds]
    mixed = parts[0][["counts_error", "modulation", "step_time"]]
    mixed["counts"] = xr.concat([part["counts"] for part in parts], "trial")
    mixed["counts"][::3, 5] = np.nan
    if not known_noise:
        mixed = mixed.drop_vars("counts_error")
    alone = xr.concat([demodulate(mixed.isel(trial=i)) for i in range(8)], "trial")
    xr.testing.assert_allclose(demodulate(mixed), alone, rtol=1e-5, atol=1e-8)


def shaken(hertz):
    """The Lites spectrum with a quarter of its variance in one line."""
    frequency = np.arange(0, 500, 0.5)
    power = lites(frequency)
    power[frequency == hertz] += power.sum() / 3
    return xr.DataArray(power, {"frequency": frequency})


@pytest.mark.parametrize("hertz", [25, 100, 237])
def test_a_vibration_line_widens_the_errors_and_leaves_the_pixel_usable(observe, hertz):
    seen = observe(seeing=shaken(hertz), snr=1e4, trials=60)
    result = demodulate(seen)
    assert deviations(result, seen).max() < 5
    assert result["usable"].mean() >= 0.95


def test_a_vibration_at_a_harmonic_of_the_cycle_is_named():
    seen = simulate(scheme="four_state", seeing=shaken(25), axes=2, snr=1e4, trials=20)
    assert np.mean(demodulate(seen)["flag"] == Flag.UNEXPECTED_SEEING) >= 0.9


@pytest.mark.parametrize("axes", [1, 2])
@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda counts: counts * [1.002, 0.998], Flag.GAIN_FITTED),
        (lambda counts: counts.roll(exposure=1), Flag.FRAMES_SHIFTED),
    ],
    ids=["gain", "shift"],
)
def test_a_fault_raises_its_own_flag_alone(observe, axes, spoil, cause):
    seen = observe(axes=axes, trials=15)
    flag = demodulate(seen.assign(counts=spoil(seen["counts"])))["flag"]
    assert np.mean(flag == cause) >= 0.8


def test_a_wrong_modulation_is_not_taken_for_seeing(observe):
    seen = observe(trials=20)
    backwards = seen["modulation"].copy(data=seen["modulation"].values[::-1])
    assert demodulate(seen.assign(modulation=backwards))["usable"].mean() <= 0.2


def test_understated_noise_is_not_taken_for_white_seeing():
    seen = simulate(scheme="random_held", beta=(0, 0, 0, 0), trials=40)
    result = demodulate(seen.assign(counts_error=seen["counts_error"] / 5))
    assert np.mean(result["flag"] == Flag.POOR_FIT) >= 0.9
    np.testing.assert_allclose(result["stokes_error"][:, 0].median(), 1e-4 / np.sqrt(2), rtol=0.1)


@pytest.mark.parametrize(
    "options",
    [
        {"duration": 0.16, "beta": (0, 0, 0, 0)},
        {"stokes": (1, 0.1, -0.05, 0.2), "beta": (0.1,) * 4},
    ],
    ids=["few frames", "strongly polarized"],
)
def test_understated_noise_that_could_be_seeing_widens_the_errors(options):
    seen = simulate(scheme="four_state", periodic=False, trials=100, **options)
    result = demodulate(seen.assign(counts_error=seen["counts_error"] / 5))
    assert result["chi2_reduced"].median() > 5
    assert 0.58 <= coverage(result, seen) <= 0.85
    assert np.mean(deviations(result, seen)[:, 0] <= 1) >= 0.5


def test_a_sunspot_spectrum(shared):
    from subnyquist.experiments.beyond.example import observe_profile

    seen = observe_profile(
        profile=read_profile(shared("sunspot_10830.csv")),
        snr=1e3,
        scheme="flc_uniform",
        seed=0,
        beta=paper.BETA,
        timing={"duration": 1, "step_time": 1e-3, "exposure_time": 1e-2},
        source=None,
    )
    result = demodulate(seen)
    assert result["wavelength"].size == 210
    assert 0.60 <= coverage(result, seen) <= 0.76
    assert rms_ratio(result, seen, 1e3) < rms_ratio(demodulate(seen, "linear"), seen, 1e3) / 3
