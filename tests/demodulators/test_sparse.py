import numpy as np
import pytest
import xarray as xr
from measures import rms_ratio
from plain_fista import plain_fista
from scipy import fft

from subnyquist import demodulate, simulate
from subnyquist.core import paper
from subnyquist.demodulators.channels import Batch, Channels
from subnyquist.demodulators.flags import Flag
from subnyquist.demodulators.sparse_kernels import soft_threshold
from subnyquist.demodulators.sparse_problem import Problem
from subnyquist.physics.modulator import both_beams
from subnyquist.physics.timing import Timing

LIMITS = {1e2: 1.8, 1e3: 1.9, 1e4: 4.6}


@pytest.fixture(params=[(4, 12), (3, 11)], ids=["even", "odd"])
def small(request):
    """A random problem, and the same as a dense matrix from seeing to counts, and a target."""
    rng, (m, j) = np.random.default_rng(0), request.param
    rows = np.column_stack([np.ones(m * j), rng.uniform(-1, 1, (m * j, 3))])
    data, stokes, c = rng.normal(size=(2, 1, j)), rng.normal(size=(1, 4)), rng.normal(size=(1, 4))
    batch = Batch(*data, np.ones((1, j), bool), np.ones((1, j)), True)
    problem = Problem(Channels(both_beams(rows), Timing(1e-3, m, j)), batch)
    problem.set(stokes, c)
    mean = np.kron(np.eye(j), np.ones(m) / m)
    matrix = np.vstack([mean * c[0, 0], mean * (rows[:, 1:] @ c[0, 1:])])
    steady = np.concatenate([np.full(j, stokes[0, 0]), mean @ rows[:, 1:] @ stokes[0, 1:]])
    seeing = rng.normal(size=m * j)
    problem.seeing[0] = seeing
    return problem, matrix, data.ravel() - steady, seeing


def test_the_operator_equals_a_dense_matrix(small):
    problem, matrix, target, seeing = small
    np.testing.assert_allclose(problem.residual().ravel(), matrix @ seeing - target, atol=1e-12)


def test_the_gradient_equals_finite_differences(small):
    problem, matrix, target, seeing = small

    def g(series):
        return np.sum((matrix @ series - target) ** 2) / 2

    slope = np.array([(g(seeing + h) - g(seeing - h)) / 2e-5 for h in 1e-5 * np.eye(len(seeing))])
    problem.descend(momentum=0.0)
    problem.shrink(threshold=0.0)
    moved = (seeing - seeing.mean() - problem.seeing[0]) * problem.lipschitz
    np.testing.assert_allclose(moved, slope - slope.mean(), atol=1e-7)


@pytest.mark.parametrize("length", [2, 9, 10, 33, 160])
def test_the_threshold_equals_one_on_the_complex_transform(length):
    series = np.random.default_rng(length).normal(size=(7, length))
    alpha = fft.fft(series)
    alpha *= np.maximum(1 - 2 / np.abs(alpha), 0) * (np.arange(length) > 0)
    spectrum = fft.rfft(series)
    soft_threshold(spectrum.view(float), 2.0)
    np.testing.assert_allclose(fft.irfft(spectrum, length), fft.ifft(alpha).real, atol=1e-13)


def test_a_frame_that_is_left_out_has_no_say():
    seen = simulate(trials=2, duration=0.4)
    seen["counts"][1, 7] = np.nan
    other = seen.copy(deep=True)
    other["modulation"][70:80] = seen["modulation"].values[200:210]
    first, second = (demodulate(own, "sparse", iterations=50)["stokes"] for own in (seen, other))
    np.testing.assert_allclose(first[1], second[1], rtol=1e-9)
    assert not np.allclose(first[0], second[0], rtol=1e-3)


def test_the_lipschitz_constant_is_a_tight_upper_bound(small):
    problem, matrix, *_ = small
    assert 1 <= problem.lipschitz[0] / np.linalg.norm(matrix, 2) ** 2 <= 2


@pytest.mark.parametrize(
    ("duration", "exposure_time", "threshold", "iterations"),
    [(0.06, 3e-3, 2e-3, 10), (0.075, 5e-3, 1e-4, 37), (1, 1e-2, 5e-6, 600)],
)
def test_the_method_equals_its_plain_version(duration, exposure_time, threshold, iterations):
    seen = simulate(scheme="cube", duration=duration, exposure_time=exposure_time, snr=1e4)
    counts, rows = seen["counts"].values, seen["modulation"].values
    stokes, beta, seeing = plain_fista(counts, rows, threshold, iterations)
    result = demodulate(seen, "sparse", lam=threshold, iterations=iterations)
    np.testing.assert_allclose(result["seeing"], seeing, atol=1e-9)
    np.testing.assert_allclose(result["stokes"], stokes, rtol=1e-8)
    np.testing.assert_allclose(result["beta"], beta, rtol=1e-7)


def active(result):
    return np.mean(np.abs(fft.fft(result["seeing"].values)) > 1e-9)


@pytest.mark.parametrize(
    ("snr", "threshold", "long_run"),
    [(1e4, 1e-7, 15_000), (1e4, 5e-6, 3000), (1e4, 1e-2, 1000), (1e2, 1e-5, 6000)],
)
def test_it_stops_where_a_far_longer_run_ends(snr, threshold, long_run):
    seen = simulate(snr=snr, trials=6)
    stopped = demodulate(seen, "sparse", lam=threshold)
    final = demodulate(seen, "sparse", lam=threshold, iterations=long_run)
    error = (final["stokes"] - seen["true_stokes"])[:, 1:]
    left = (stopped["stokes"] - final["stokes"])[:, 1:]
    assert np.sqrt(np.mean(left**2)) < 0.05 * np.sqrt(np.mean(error**2))
    assert active(stopped) == pytest.approx(active(final), abs=0.015)
    assert stopped["usable"].all()


def test_each_pixel_stops_by_itself_and_its_norms_then_repeat():
    seen = simulate(snr=1e3, trials=5)
    together = demodulate(seen, "sparse", history=True)
    moving = (together["l1"] != together["l1"][:, -1]).sum("iteration")
    assert len(set(moving.values)) > 1
    for trial in (int(moving.argmin("trial")), int(moving.argmax("trial"))):
        alone = demodulate(seen.isel(trial=trial), "sparse", iterations=int(moving[trial]) + 1)
        np.testing.assert_allclose(together["stokes"][trial], alone["stokes"], rtol=1e-8)


def test_a_pixel_that_runs_out_of_iterations_is_not_usable(observation, monkeypatch):
    monkeypatch.setattr("subnyquist.core.checks.MAX_ITERATIONS", 100)
    result = demodulate(observation, "sparse", lam=1e-8)
    assert (result["flag"], result["usable"]) == (Flag.NOT_CONVERGED, 0)
    assert demodulate(observation, "sparse", lam=1e-8, iterations=100)["usable"]


def test_the_original_programs_observations(shared):
    runs = xr.load_dataset(shared("original_runs.nc"))
    result = demodulate(runs, "sparse")
    for snr, limit in LIMITS.items():
        assert rms_ratio(result.sel(snr=snr), runs.sel(snr=snr), snr) <= limit


@pytest.mark.parametrize("method", ["sparse", "gaussian", "linear"])
@pytest.mark.parametrize("scale", [1e5, 1e-5])
def test_the_unit_of_the_counts_does_not_matter(observation, method, scale):
    scaled = observation.assign({k: observation[k] * scale for k in ("counts", "counts_error")})
    expected = demodulate(observation, method)["stokes"]
    np.testing.assert_allclose(demodulate(scaled, method)["stokes"] / scale, expected, rtol=1e-6)


@pytest.mark.parametrize(
    "light",
    [
        {"beta": np.multiply(paper.BETA, [-1, 1, 1, 1])},
        {"beta": np.multiply(paper.BETA, [1, -1, 1, -1])},
        {"beta": np.multiply(paper.BETA, [1, 1, 0, 1])},
        {"beta": np.multiply(paper.BETA, [1, 0, 0, 0])},
        {"stokes": np.multiply(paper.STOKES, [1, 0, 1, 1])},
        {"stokes": (1, 0, 0, 0)},
    ],
)
def test_negative_and_zero_values_are_recovered_as_well(observation, light):
    for snr, limit in LIMITS.items():
        seen = simulate(modulation=observation["modulation"].values, snr=snr, trials=24, **light)
        result = demodulate(seen, "sparse")
        assert rms_ratio(result, seen, snr) <= 2 * limit
        assert not (result["flag"] & Flag.NO_SEEING_IN_SUM).any()


@pytest.mark.parametrize("beta_i", [0, 1e-4])
@pytest.mark.parametrize("unknown", [[], ["counts_error"]])
def test_a_sum_without_seeing_is_flagged(observation, beta_i, unknown):
    rows, beta = observation["modulation"].values, (beta_i, *paper.BETA[1:])
    seen = simulate(modulation=rows, beta=beta, trials=4).drop_vars(unknown)
    assert (demodulate(seen, "sparse")["flag"] & Flag.NO_SEEING_IN_SUM).all()


def test_the_history_describes_the_result(observation):
    result = demodulate(observation, "sparse", lam=5e-4, history=True)
    alpha = np.abs(fft.fft(result["seeing"].values)) / 1000
    assert result["l0"][-1] == pytest.approx(np.mean(alpha > 1e-12))
    assert result["l1"][-1] == pytest.approx(alpha.sum())
    assert result["l2"][-1] < result["l2"][0] / 3
    assert result["converged"]
    assert not demodulate(observation, "sparse", iterations=5, history=True)["converged"]


def test_linear_equals_numpys_least_squares(observation):
    means = observation["modulation"].values.reshape(100, 10, 4).mean(axis=1)
    design = np.stack([means, means * [1, -1, -1, -1]], axis=1).reshape(200, 4)
    design = np.column_stack([design, np.tile([1, -1], 100)])  # the gains' mismatch
    expected = np.linalg.lstsq(design, observation["counts"].values.ravel())[0][:4]
    np.testing.assert_allclose(demodulate(observation, "linear")["stokes"], expected, rtol=1e-9)
