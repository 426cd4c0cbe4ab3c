"""From the fits of one segment, alone and in windows, to each pixel's Stokes vector and gain."""

from collections.abc import Sequence

import numpy as np

from subnyquist.core.arrays import Floats, outer
from subnyquist.demodulators.regression import shrink
from subnyquist.demodulators.shared import neighbours
from subnyquist.demodulators.shared.signals import Signals
from subnyquist.demodulators.shared.windows import WindowFit


def join(data: Signals, fits: Sequence[WindowFit], leak: Floats) -> tuple[Floats, Floats]:
    """I, Q, U, V and the offset g × I (pixel, column), and their covariance, in the `data`'s unit.

    The first of the `fits` is of the pixels alone. If the beams are not complementary, polarization
    *leaks* into the half-sum. `leak` (frame, component) is the half-sum's response to Q, U and V.
    """
    columns = data.design.shape[1]
    mean = np.zeros((len(data.total), leak.shape[1] + 2))
    covariance = outer(mean)  # zeros, as yet
    mean[:, 0], covariance[:, 0, 0] = _intensity(data, fits[0])
    fitted = slice(1, columns + 1)
    mean[:, fitted], covariance[:, fitted, fitted] = neighbours.pooled(
        np.concatenate([fit.indices.ravel() for fit in fits]),
        np.concatenate([fit.coefficients.reshape(-1, columns) for fit in fits]),
        np.concatenate([fit.covariance.reshape(-1, columns, columns) for fit in fits]),
    )
    # The fits found only the g that was left in the `data`. That much of the half-difference is
    # still in the half-sum, and is taken off I. Then the g that was divided out before is added.
    mean[:, 0] -= data.gain_of(mean[:, -1]) * data.difference.mean(axis=1)
    mean[:, -1] += data.gain * mean[:, 0]

    # Where Q, U and V leak into the half-sum, `prepare` took out its first guess at them. I now
    # gets back the leak of that guess's error, and its variance grows with what is left in doubt.
    correction = data.first_guess - mean[:, 1:-1]
    steady = leak.mean(axis=0)
    mean[:, 0] += correction @ steady
    covariance[:, 0, 0] += (
        correction**2 @ leak.var(axis=0) + covariance[:, 1:-1, 1:-1] @ steady @ steady
    )
    return _with_gains_prior(mean, covariance)


def _intensity(data: Signals, alone: WindowFit) -> tuple[Floats, Floats]:
    """I (pixel,), the mean of the light over the whole time, and its variance.

    With dead time or lost frames, the camera misses some of the seeing, so the mean of the frames
    is not quite I. The frames predict a part of that error, by H of `transfer.py`, and this is
    taken off. That makes I a weighted sum of the half-sums.

    The rest has the variance that R gives it, scaled from the assumed seeing to this pixel's by
    the sum of their squared second differences in time. Noise adds (1² + 2² + 1²) σ² to each of
    those, which is subtracted first. An R below 1e-10 is only rounding error.
    """
    total = alone.total[:, 0]
    frames = data.total.shape[1]
    weights = 1 / frames - data.transfer.wiener[0].mean(axis=0)
    variance = data.noise * (weights @ weights + alone.gap_variance / frames**2)
    roughness = np.sum(np.diff(total, 2) ** 2, axis=1) - 6 * (frames - 2) * data.noise
    unseen = data.transfer.unresolved[0, 0].mean() / data.transfer.roughness
    return total @ weights, variance + np.maximum(roughness, 0) * unseen * (unseen > 1e-10)


def _with_gains_prior(mean: Floats, covariance: Floats) -> tuple[Floats, Floats]:
    """Draw each offset, the last column, towards 0, by a Gaussian prior that the patch gives.

    Where the flat field is better than the fit can tell, a wholly free offset would only add error.
    With o a fitted offset and v its variance, the prior's variance is the largest of

    - the patch's mean of o² − 2v, which is a cautious estimate of the true offsets' mean square;
    - the pixel's own o² − 4v, so that an offset which stands out by more than 2σ is partly kept;
    - 0.
    """
    squares = mean[:, -1:] ** 2
    variance = covariance[:, -1, -1:]
    prior = np.maximum(squares - 4 * variance, np.mean(squares - 2 * variance).clip(0))
    return shrink(mean, covariance, -1, prior)[:2]
