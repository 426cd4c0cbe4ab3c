"""From the fits of one segment, alone and in windows, to each pixel's Stokes vector and gain."""

from collections.abc import Sequence

import numpy as np

from subnyquist.core.arrays import Floats, outer
from subnyquist.demodulators.regression import shrink
from subnyquist.demodulators.shared import neighbours
from subnyquist.demodulators.shared.signals import Signals
from subnyquist.demodulators.shared.windows import WindowFit


def join(data: Signals, fits: Sequence[WindowFit], leak: Floats) -> tuple[Floats, Floats]:
    """I, Q, U, V and g × I (pixel, column), and their covariance.

    The first of the `fits` is of the pixels alone. `leak` (frame, component) is the half-sum's
    response to Q, U and V, which is 0 for complementary beams.
    """
    columns = data.design.shape[1]
    mean = np.zeros((len(data.total), leak.shape[1] + 2))
    covariance = outer(mean)
    mean[:, 0], covariance[:, 0, 0] = _intensity(data, fits[0])
    fitted = slice(1, columns + 1)
    mean[:, fitted], covariance[:, fitted, fitted] = neighbours.pooled(
        np.concatenate([fit.rows.ravel() for fit in fits]),
        np.concatenate([fit.coefficients.reshape(-1, columns) for fit in fits]),
        np.concatenate([fit.covariance.reshape(-1, columns, columns) for fit in fits]),
    )
    mean[:, 0] -= data.gain_of(mean[:, -1]) * data.difference.mean(axis=1)  # what was left of g
    mean[:, -1] += data.gain * mean[:, 0]

    # Where Q, U and V leak into the half-sum, `prepare` took out its first guess at them. I now
    # gets back the leak of that guess's error, and its variance grows with what is left in doubt.
    correction = data.plain - mean[:, 1:-1]
    steady = leak.mean(axis=0)
    mean[:, 0] += correction @ steady
    covariance[:, 0, 0] += (
        correction**2 @ leak.var(axis=0) + covariance[:, 1:-1, 1:-1] @ steady @ steady
    )
    return _with_gains_prior(mean, covariance)


def _intensity(data: Signals, alone: WindowFit) -> tuple[Floats, Floats]:
    """I (pixel,), the mean of the light over the whole time, and its variance.

    With dead time or lost frames, the camera misses some of the seeing. The part of that which the
    frames predict is taken off their mean. The rest is taken to grow with the half-sum's summed
    squared second differences, of which the noise gives 6σ² for each.
    """
    total = alone.total[:, 0]
    frames = data.total.shape[1]
    weights = 1 / frames - data.transfer.wiener[0].mean(axis=0)
    variance = data.noise * (weights @ weights + alone.gap_variance / frames**2)
    roughness = np.sum(np.diff(total, 2) ** 2, axis=1) - 6 * (frames - 2) * data.noise
    unseen = data.transfer.unresolved[0, 0].mean() / data.transfer.roughness
    return total @ weights, variance + np.maximum(roughness, 0) * unseen * (unseen > 1e-10)


def _with_gains_prior(mean: Floats, covariance: Floats) -> tuple[Floats, Floats]:
    """Give each g the patch's scatter of g as its prior, or a wider one if it stands out.

    Where the flat field is better than the fit can tell, a wholly free g would only add error. The
    prior's variance is the patch's mean of g² less twice the fit's variance, or the pixel's own g²
    less four times that. So a pixel keeps a g of its own from about 2σ up.
    """
    squares = mean[:, -1:] ** 2
    variance = covariance[:, -1, -1:]
    prior = np.maximum(squares - 4 * variance, np.mean(squares - 2 * variance).clip(0))
    return shrink(mean, covariance, -1, prior)[:2]
