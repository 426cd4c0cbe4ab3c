"""The shared method's fast algebra against dense matrices and closed forms."""

from itertools import product

import numpy as np
import pytest
from scipy import linalg

from subnyquist import simulate
from subnyquist.core import blocks
from subnyquist.demodulators.channels import Channels
from subnyquist.demodulators.shared import differences, patches, sums
from subnyquist.demodulators.shared.transfer import transfer
from subnyquist.observation.dataset import check
from subnyquist.physics.spectrum import lites


def dense(values, design, covariance):
    """Generalised least squares, and the restricted log-likelihood."""
    precision = np.linalg.inv(covariance)
    information = design.T @ precision @ design
    solution = np.linalg.solve(information, design.T @ precision @ values)
    residual = values - design @ solution
    determinants = np.linalg.slogdet(covariance)[1] + np.linalg.slogdet(information)[1]
    return (
        solution,
        np.linalg.inv(information),
        -(determinants + residual @ precision @ residual) / 2,
    )


def random_problem(pixels, windows=12, values=30):
    """A design, a cross-talk, and data (window, value) that follow them with τ = 25."""
    rng = np.random.default_rng(0)
    design = linalg.block_diag(*[rng.normal(size=(values // pixels, 3))] * pixels)
    modes = rng.normal(size=(values, 8)) / 8**0.5
    data = rng.normal(size=(windows, 3 * pixels)) @ design.T + rng.normal(size=(windows, values))
    return design, modes @ modes.T, data + 5 * rng.normal(size=(windows, 8)) @ modes.T


def fitted(data, valid, design, crosstalk, pixels, first=None):
    first = np.linalg.pinv(design) if first is None else first
    found = differences.weigh_strengths(
        np.where(valid, data, 99).reshape(len(data), pixels, -1),
        valid,
        linalg.null_space(design.T),
        crosstalk,
        np.full(len(data), 25.0),
    )
    return found, *differences.estimate(found, first.reshape(pixels, 3, -1))


@pytest.mark.parametrize("pixels", [1, 3])
@pytest.mark.parametrize("missing", [0, 0.1])
def test_the_fit_equals_a_dense_solve_that_drops_the_missing_frames(missing, pixels, monkeypatch):
    monkeypatch.setattr(differences, "STRENGTHS", np.array([25.0]))
    design, crosstalk, data = random_problem(pixels)
    valid = np.random.default_rng(1).random(data.shape) >= missing
    _, coefficients, covariance = fitted(data, valid, design, crosstalk, pixels)
    for window, kept in enumerate(valid):
        total = np.eye(kept.sum()) + 25 * crosstalk[np.ix_(kept, kept)]
        solution, expected, _ = dense(data[window, kept], design[kept], total)
        own_blocks = [expected[i : i + 3, i : i + 3] for i in range(0, 3 * pixels, 3)]
        np.testing.assert_allclose(coefficients[window].flat, solution, atol=1e-8)
        np.testing.assert_allclose(covariance[window], own_blocks, atol=1e-8)


def test_the_strengths_are_weighed_by_the_restricted_likelihood(monkeypatch):
    strengths = np.geomspace(1, 1000, 9)
    monkeypatch.setattr(differences, "STRENGTHS", strengths)
    monkeypatch.setattr(differences, "PRIOR_SLOPE", 0)
    design, crosstalk, data = random_problem(1)
    found, coefficients, _ = fitted(data, np.isfinite(data), design, crosstalk, 1)
    for window, values in enumerate(data):
        fits = [dense(values, design, np.eye(30) + tau * crosstalk) for tau in strengths]
        solutions, _, likelihood = map(np.array, zip(*fits, strict=True))
        weights = np.exp(likelihood) / np.exp(likelihood).sum()
        np.testing.assert_allclose(found.probability[window], weights, atol=1e-8)
        np.testing.assert_allclose(coefficients[window, 0], weights @ solutions, atol=1e-8)


def test_the_covariance_holds_for_any_unbiased_first_estimate(monkeypatch):
    monkeypatch.setattr(differences, "STRENGTHS", np.array([25.0]))
    design, crosstalk, _ = random_problem(1)
    steady = design + 0.5 * np.random.default_rng(2).normal(size=design.shape)
    first, impulses = np.linalg.solve(steady.T @ design, steady.T), np.eye(30)
    _, response, covariance = fitted(impulses, impulses < 2, design, crosstalk, 1, first)
    response = response[:, 0].T
    np.testing.assert_allclose(response @ design, np.eye(3), atol=1e-10)
    expected = response @ (np.eye(30) + 25 * crosstalk) @ response.T
    np.testing.assert_allclose(covariance[0, 0], expected, atol=1e-10)


def test_the_regression_finds_each_frames_blur():
    rng = np.random.default_rng(0)
    kappa = rng.normal(0, 0.1, (4, 9, 9))
    kappa -= kappa.mean(axis=0)
    mean = rng.normal(0, 300, (2000, 9))
    total = np.einsum("jts,ps->ptj", np.eye(9) + kappa, mean) + rng.normal(size=(2000, 9, 4))
    found, left = sums.regress_blur(total)
    np.testing.assert_allclose(found, kappa, atol=5e-4)
    assert left.var() == pytest.approx(3 / 4, rel=0.03)


def test_held_states_need_no_spectrum():
    seen = check(simulate(scheme="flc_independent", dwell=10, duration=0.3))
    channels = Channels(seen.rows, seen.timing)
    response = transfer(channels, lites, 0, tuple(range(30)))
    expected = channels.design.T[..., None] * (np.eye(30) - 1 / 30)
    np.testing.assert_allclose(response.wiener[1:], expected, atol=1e-8)
    np.testing.assert_allclose(response.unresolved, 0, atol=1e-8)


def test_the_modes_and_the_noise_are_measured():
    rng, power = np.random.default_rng(0), np.array([400, 30, 3])
    shapes = np.linalg.qr(np.column_stack([np.ones(60), rng.normal(size=(60, 3))]))[0][:, 1:]
    total = rng.normal(size=(3000, 1, 3)) * power**0.5 @ shapes.T + rng.normal(size=(3000, 1, 60))
    found = sums.modes_of(7 + total).power[::-1]
    np.testing.assert_allclose(found[:3], power, rtol=0.1)
    assert found[3:].sum() < 0.5
    assert sums.white_part(3 * total).mean() == pytest.approx(9, rel=0.02)


@pytest.mark.parametrize("seed", range(20))
def test_patches_cover_any_field_and_ignore_the_tiles(seed):
    rng = np.random.default_rng(seed)
    sizes = rng.integers(1, 50, rng.integers(1, 4)).tolist()
    shape = blocks.cubic_shape(int(rng.integers(30, 500)), sizes)
    everywhere = list(patches.touching(blocks.whole(sizes), shape, sizes))
    weight = np.zeros(sizes)
    for box in everywhere:
        weight[box] += patches.taper(shape)
    assert weight.min() > 0
    halves = [(slice(0, size // 2 + 1), slice(size // 2, size)) for size in sizes]
    for core in product(*halves):
        inside = np.zeros(sizes, bool)
        inside[core] = True
        expected = [box for box in everywhere if inside[box].any()]
        assert list(patches.touching(core, shape, sizes)) == expected
        hull = tuple(slice(sides[0].start, sides[-1].stop) for sides in zip(*expected, strict=True))
        assert patches.extent(core, shape, sizes) == hull
