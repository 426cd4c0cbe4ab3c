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


@pytest.mark.parametrize("members", [1, 3])
@pytest.mark.parametrize("missing", [0, 0.1])
def test_the_fit_equals_a_dense_solve_that_drops_the_missing_frames(missing, members, monkeypatch):
    rng, pixels, frames = np.random.default_rng(0), 12, 30
    own, modes = rng.normal(size=(frames // members, 3)), rng.normal(size=(frames, 8)) / 8**0.5
    design = linalg.block_diag(*[own] * members)
    values = rng.normal(size=(pixels, 3 * members)) @ design.T + rng.normal(size=(pixels, frames))
    values += rng.uniform(0, 9, (pixels, 1)) * rng.normal(size=(pixels, 8)) @ modes.T
    valid = rng.random(values.shape) >= missing
    monkeypatch.setattr(differences, "PRIOR_ROUNDS", 0)  # a flat prior on the grid
    rows = (each.reshape(-1, len(own)) for each in (np.where(valid, values, 99), valid))
    data = differences.Differences(*rows, own, True, members)
    found = differences.fit(data, modes @ modes.T)

    for pixel, kept in enumerate(valid):
        seeing = modes[kept] @ modes[kept].T
        fits = [
            dense(values[pixel, kept], design[kept], np.eye(kept.sum()) + tau * seeing)
            for tau in found.grid.tau
        ]
        solutions, covariances, likelihood = map(np.array, zip(*fits, strict=True))
        weights = np.exp(likelihood) / np.exp(likelihood).sum()
        covariance = np.tensordot(weights, covariances, 1)
        covariance += np.cov(solutions.T, aweights=weights, ddof=0)
        window = slice(pixel * members, (pixel + 1) * members)
        own_blocks = [covariance[i : i + 3, i : i + 3] for i in range(0, 3 * members, 3)]
        np.testing.assert_allclose(found.coefficients[window].flat, weights @ solutions, atol=1e-8)
        np.testing.assert_allclose(found.covariance[window], own_blocks, atol=1e-8)
        assert found.evidence[pixel] == pytest.approx(np.log(np.exp(likelihood).mean()))


def test_held_states_need_no_spectrum():
    seen = check(simulate(scheme="flc_independent", dwell=10, duration=0.3))
    channels = Channels(seen.rows, seen.timing)
    response = transfer(channels, lites, 0, np.ones(30, bool))
    expected = channels.design.T[..., None] * (np.eye(30) - 1 / 30)
    np.testing.assert_allclose(response.wiener[1:], expected, atol=1e-8)
    np.testing.assert_allclose(response.unresolved, 0, atol=1e-8)


def test_the_modes_and_the_noise_are_measured():
    rng, power = np.random.default_rng(0), np.array([400, 30, 3])
    shapes = np.linalg.qr(np.column_stack([np.ones(60), rng.normal(size=(60, 3))]))[0][:, 1:]
    intensity = rng.uniform(0.2, 2, 3000)
    total = rng.normal(size=(3000, 3)) * power**0.5 @ shapes.T + rng.normal(size=(3000, 60))
    total *= 1e-3 / intensity[:, None] ** 0.5
    found = sums.measure(1 + total, np.ones(total.shape, bool), np.ones(3000), intensity)
    np.testing.assert_allclose(found.noise, 1e-6 / intensity, rtol=0.03)
    np.testing.assert_allclose(found.seeing.power[:3], power, rtol=0.1)
    assert found.seeing.power[3:].sum() < 0.5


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
        assert patches.extent(core, shape, sizes) == blocks.hull(*expected)
