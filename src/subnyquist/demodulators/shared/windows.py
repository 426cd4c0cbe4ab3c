"""Steps 1 to 3 in turn, for the windows of one patch during one segment of time."""

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import linalg

from subnyquist.core.arrays import Floats, Ints
from subnyquist.demodulators.shared import crosstalk, differences, sums
from subnyquist.demodulators.shared.signals import Signals


class WindowFit(NamedTuple):
    """The fit of a patch's windows, in the unit of the `Signals` unless another is stated.

    Attributes:
        indices: (window, pixel), each pixel's place in the `Signals`.
        coefficients: (window, pixel, column), Q, U and V, and then I times what was left of g.
        covariance: (window, pixel, column, column).
        total: (window, pixel, frame), the half-sums with their gaps filled.
        gap_variance: (window,), the variance of the sum of the filled values, over the noise's.
        unexplained: (window, pixel, frame), the half-sums that K̂ describes, in units of the noise.
        modes: K̂.
        posterior: that of τ, under the B that gave the coefficients.
        as_measured: the same before B was widened. Outliers are sought in this one, since a wider B
            could take up a spoilt frame.
    """

    indices: Ints
    coefficients: Floats
    covariance: Floats
    total: Floats
    gap_variance: Floats
    unexplained: Floats
    modes: sums.SumModes
    posterior: differences.Posterior
    as_measured: differences.Posterior


def fit(signals: Signals, indices: Ints, structure: Floats) -> WindowFit:
    """Fit the windows `indices` (window, pixel). `structure` is from `relative_structure`.

    Within, each window's counts are in units of its own noise.
    """
    windows, pixels = indices.shape
    valid = signals.valid[indices]
    noise = signals.noise[indices].mean(axis=1)[:, None, None]
    sigma = np.sqrt(noise)

    # Step 1: the half-sums give each frame's κ, and the covariance K̂ of what κ leaves.
    total, gap_variance = sums.fill_gaps(signals.total[indices] / sigma, valid)
    kappa, unexplained = sums.regress_blur(total)
    if pixels == 1:
        # For a pixel alone, κ is only a dimming. A blur looks the same in I but not in Q, U and V.
        # So κ predicts the cross-talk, and K̂ still holds all of the seeing, in case that is wrong.
        unexplained = total
    modes = sums.modes_of(unexplained)
    root = modes.root.reshape(*total.shape[1:], -1)

    # Step 2: κ enters the half-differences' design, and K̂ gives their cross-talk B.
    estimator, residual_space = _least_squares(signals, kappa)
    measured = crosstalk.covariance(
        root, signals.transfer, crosstalk.directions(signals.first_guess)
    )
    expected_strength = measured.diagonal().mean() * structure[indices].mean(axis=1)

    # Step 3: the residuals tell how strong the cross-talk is, and whether B needs more patterns.
    data = signals.difference[indices] / sigma / signals.frame_error
    weigh = partial(
        differences.weigh_strengths, data, valid, residual_space, expected=expected_strength
    )
    as_measured = weigh(_scaled(signals, measured) if root.size else _assumed(signals, pixels))
    posterior = as_measured
    if residual_space.size:
        posterior = crosstalk.widened(weigh, as_measured, _missed(signals, total, kappa, root))
    coefficients, covariance = differences.estimate(posterior, estimator)

    # The covariance has two parts. The noise's is put in units of each pixel's own noise, but of no
    # less than half its window's, since the neighbours' counts enter its result too.
    # The cross-talk's part is too small, since K̂ and κ were fitted to these very windows. As in
    # Mallows's C_p, it grows by parameters / windows. We count 2 for each mode of K̂, and √T for
    # each of κ's T regressors, since windows overlap. Those weights come from simulations.
    pixel_noise = np.maximum(signals.noise[indices][..., None], noise / 2)[..., None]
    optimism = 1 + (2 * root.shape[2] + pixels**1.5) / windows
    floor = signals.unit_covariance
    covariance = (covariance - floor) * (optimism * noise[..., None]) + floor * pixel_noise
    return WindowFit(
        indices=indices,
        coefficients=coefficients * sigma,
        covariance=covariance,
        total=total * sigma,
        gap_variance=gap_variance,
        unexplained=unexplained,
        modes=modes,
        posterior=posterior,
        as_measured=as_measured,
    )


def _least_squares(signals: Signals, kappa: Floats) -> tuple[Floats, Floats]:
    """G (pixel, column, value) of `differences.py`, and a basis (value, mode) for the residuals.

    Both apply to half-differences that have been divided by each frame's `frame_error`.
    """
    frames, pixels, _ = kappa.shape
    columns = signals.design.shape[1]
    frame_error = np.tile(signals.frame_error, pixels)[:, None]
    blurred = crosstalk.blurred_design(signals.design, signals.transfer, kappa)
    blurred = blurred.reshape(pixels * frames, -1)  # A
    unblurred = np.kron(np.eye(pixels), signals.design) / frame_error**2  # Z, with the weights
    estimator = np.linalg.solve(unblurred.T @ blurred, unblurred.T) * frame_error.T
    residual_space = linalg.qr(blurred / frame_error)[0][:, pixels * columns :]
    return estimator.reshape(pixels, columns, -1), residual_space


def _missed(signals: Signals, total: Floats, kappa: Floats, root: Floats) -> Iterator[Floats]:
    """The covariances of three kinds of cross-talk that the half-sums could have missed."""
    transfer = signals.transfer
    # These are square roots of a Γ that has I alone, and of one that has Q, U and V alike.
    of_intensity, of_polarization = np.split(np.eye(len(transfer.wiener)), [1])
    # With m the windows' mean half-sums, let ⟨m mᵀ⟩ = L Lᵀ, where L is `mean_root`. Then κ L is a
    # square root of the covariance of κ m, which is the part of the half-sums that κ explains.
    mean_root = linalg.qr(total.mean(axis=2), mode="economic")[1].T / np.sqrt(len(total))
    explained = (kappa @ mean_root).swapaxes(0, 1)

    # κ was measured on I, and may not hold for Q, U and V.
    yield _scaled(signals, crosstalk.covariance(explained, transfer, of_polarization))
    # The beams may be misaligned, so that the seeing in I itself reaches their difference.
    yield _scaled(
        signals, crosstalk.covariance(np.dstack([root, explained]), transfer, of_intensity)
    )
    # There may be a motion that I does not show.
    yield _assumed(signals, len(root))


def _assumed(signals: Signals, pixels: int) -> Floats:
    """B for seeing that has the assumed spectrum, and is unrelated from pixel to pixel."""
    in_one_pixel = np.trace(signals.transfer.assumed[1:, 1:])
    return _scaled(signals, np.kron(np.eye(pixels), in_one_pixel))


def _scaled(signals: Signals, covariance: Floats) -> Floats:
    """`covariance` (value, value) in units of each frame's noise, and with a mean variance of 1."""
    frame_error = np.resize(signals.frame_error, len(covariance))
    covariance = covariance / np.outer(frame_error, frame_error)
    return covariance / (covariance.diagonal().mean() + 1e-300)
