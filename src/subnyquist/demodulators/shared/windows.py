"""Steps 1 to 3 in turn, for the windows of one patch during one segment of time."""

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import linalg

from subnyquist.core.arrays import Floats
from subnyquist.demodulators.shared import crosstalk, differences, sums
from subnyquist.demodulators.shared.signals import Signals


class WindowFit(NamedTuple):
    """Arrays have the windows first, and then their pixels."""

    rows: np.ndarray
    """(window, pixel): each one's row in the `Signals`."""
    coefficients: Floats
    """Q, U and V, and then what was left of g, times the intensity."""
    covariance: Floats
    total: Floats
    """The half-sums, with their gaps filled."""
    gap_variance: Floats
    """(window,): of the sum of the filled values, in units of the noise."""
    unexplained: Floats
    """What the regression left of the half-sums, in units of the noise."""
    modes: sums.SumModes
    posterior: differences.Posterior
    as_measured: differences.Posterior
    """The same before any doubt was added to B, since a doubt could take up a spoilt frame."""


def fit(signals: Signals, rows: np.ndarray, structure: Floats) -> WindowFit:
    """Fit the windows `rows` (window, pixel). `structure` is from `relative_structure`."""
    windows, pixels = rows.shape
    frames, columns = signals.design.shape
    transfer, valid = signals.transfer, signals.valid[rows]
    noise = signals.noise[rows].mean(axis=1)[:, None, None]
    frame_error = np.tile(signals.frame_error, pixels)[:, None]

    total, gap_variance = sums.fill_gaps(signals.total[rows] / np.sqrt(noise), valid)
    kappa, unexplained = sums.regress_blur(total)
    if pixels == 1:  # a pixel alone cannot tell a dimming from a blur, so both stay in K̂
        unexplained = total
    modes = sums.modes_of(unexplained)

    design = crosstalk.blurred_design(signals.design, transfer, kappa).reshape(pixels * frames, -1)
    steady = np.kron(np.eye(pixels), signals.design) / frame_error**2
    first = np.linalg.solve(steady.T @ design, steady.T) * frame_error.T
    spare = linalg.qr(design / frame_error)[0][:, pixels * columns :]

    def unit(covariance: Floats) -> Floats:
        """In units of each frame's noise, and with a mean variance of 1."""
        covariance = covariance / (frame_error * frame_error.T)
        return covariance / (covariance.diagonal().mean() + 1e-300)

    def doubts() -> Iterator[Floats]:
        """κ may not hold for Q, U and V; the beams may be misaligned; I may not show a motion."""
        # `mean` is a square root of the windows' mean square, so `explained` is one of κ's part.
        mean = linalg.qr(total.mean(axis=2), mode="economic")[1].T
        explained = np.swapaxes(kappa @ mean, 0, 1) / np.sqrt(windows)
        yield unit(crosstalk.covariance(explained, transfer, polarized))
        yield unit(crosstalk.covariance(np.dstack([root, explained]), transfer, intensity))
        yield assumed

    root = modes.root.reshape(pixels, frames, -1)
    assumed = unit(np.kron(np.eye(pixels), np.trace(transfer.assumed[1:, 1:])))
    intensity, polarized = np.split(np.eye(len(transfer.wiener)), [1])
    measured = crosstalk.covariance(root, transfer, crosstalk.directions(signals.plain))
    expected = measured.diagonal().mean() * structure[rows].mean(axis=1)
    data = signals.difference[rows] / np.sqrt(noise) / signals.frame_error
    weigh = partial(differences.weigh_strengths, data, valid, spare, expected=expected)
    posterior = as_measured = weigh(unit(measured) if root.size else assumed)
    if frames > columns:
        posterior = crosstalk.widened(weigh, posterior, doubts())
    coefficients, covariance = differences.estimate(posterior, first.reshape(pixels, columns, -1))

    # The noise's part of the covariance is each pixel's own. The cross-talk's part is too small,
    # since K̂ and κ were fitted to these very windows. As in Mallows's C_p, it grows with their
    # parameters: each mode of K̂ counts twice, and each of κ √T times, because windows overlap.
    own_noise = np.maximum(signals.noise[rows][..., None], noise / 2)[..., None]
    optimism = 1 + (2 * root.shape[2] + pixels**1.5) / windows
    floor = signals.unit_covariance
    covariance = (covariance - floor) * (optimism * noise[..., None]) + floor * own_noise
    sigma = np.sqrt(noise)
    return WindowFit(
        rows,
        coefficients * sigma,
        covariance,
        total * sigma,
        gap_variance,
        unexplained,
        modes,
        posterior,
        as_measured,
    )
