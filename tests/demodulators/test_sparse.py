import numpy as np
import pytest
import xarray as xr
from measures import rms_ratio
from scipy import fft, fftpack

from subnyquist import demodulate, simulate
from subnyquist.core import paper
from subnyquist.demodulators.channels import Batch, Channels
from subnyquist.demodulators.flags import Flag
from subnyquist.demodulators.sparse import Problem
from subnyquist.demodulators.sparse_kernels import soft_threshold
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
    problem.advance(threshold=0)
    moved = (seeing - seeing.mean() - problem.seeing[0]) * problem.lipschitz
    np.testing.assert_allclose(moved, slope - slope.mean(), atol=1e-7)


@pytest.mark.parametrize("length", [2, 9, 10, 33, 160])
def test_the_threshold_equals_one_on_the_complex_transform(length):
    series = np.random.default_rng(length).normal(size=(7, length))
    alpha = fft.fft(series)
    alpha *= np.maximum(1 - 2 / np.abs(alpha), 0) * (np.arange(length) > 0)
    soft_threshold(spectrum := fftpack.rfft(series), np.full(len(series), 2.0))
    np.testing.assert_allclose(fftpack.irfft(spectrum), fft.ifft(alpha).real, atol=1e-13)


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


def test_the_iteration_equals_a_dense_one():
    """FISTA with a complex Fourier matrix, up to and including the first linear solve."""
    seen = simulate(scheme="cube", duration=0.06, exposure_time=3e-3, snr=1e4)
    counts, rows, n, lam = seen["counts"].values, seen["modulation"].values, 60, 2e-3
    data = np.concatenate([counts @ [0.5, 0.5], counts @ [0.5, -0.5]]) / counts.mean()
    mean, inverse = np.kron(np.eye(20), np.ones(3) / 3), np.fft.ifft(np.eye(n), norm="ortho")

    def design(series):
        means = mean @ (rows * series[:, None])
        return np.vstack([means * [1, 0, 0, 0], means * [0, 1, 1, 1]])

    steady = design(np.ones(n))
    target = (data - steady @ np.linalg.lstsq(steady, data)[0])[:20]
    operator = np.sqrt(n) * data[:20].std() * mean @ inverse
    alpha, y, t = np.zeros(n, complex), np.zeros(n, complex), 1
    for _ in range(10):
        z = y - operator.conj().T @ (operator @ y - target) / np.linalg.norm(operator, 2) ** 2
        new = z * np.maximum(1 - lam / (np.abs(z) + 1e-300), 0) * (np.arange(n) > 0)
        following = (1 + np.sqrt(1 + 4 * t**2)) / 2
        alpha, y, t = new, new + (t - 1) / following * (new - alpha), following
    seeing = (inverse @ alpha).real / (inverse @ alpha).real.std()
    solution = np.linalg.lstsq(np.hstack([steady, design(seeing)]), data)[0]

    result = demodulate(seen, "sparse", lam=lam, iterations=10)
    np.testing.assert_allclose(result["seeing"], seeing, atol=1e-9)
    np.testing.assert_allclose(result["stokes"], solution[:4] * counts.mean(), rtol=1e-8)
    np.testing.assert_allclose(result["beta"], solution[4:] / solution[:4], rtol=1e-7)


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
    expected = np.linalg.lstsq(design, observation["counts"].values.ravel())[0]
    np.testing.assert_allclose(demodulate(observation, "linear")["stokes"], expected, rtol=1e-9)
