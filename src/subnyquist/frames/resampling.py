"""Putting beam 2 on the pixels of beam 1, where it is shifted, turned and magnified.

The `terms` are (y, x, θ, s). What lies at p in beam 1, counted from its centre, lies in beam 2 at

    p′ = (y, x) + (1 + s) R(θ) p,

where R turns from the x axis towards the y axis, by θ in radians.
"""

from functools import cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import ndimage

from subnyquist.core import shifts
from subnyquist.core.arrays import Bools, Floats

FRACTIONS = 4096
"""The kernel is tabulated for this many fractions of a pixel, which places it to about 1e-4."""
BLOCK_PIXELS = 4096
"""This many pixels are interpolated at once, so that their kernels stay in the cache."""
SPOILING_WEIGHT = 0.02
"""A moved pixel is bad if bad pixels, or those beyond the edge, have more than this weight in it.

Their weights are added in quadrature.
"""


def align(exposure: Floats, terms: Floats, ringing: Floats | float = 0.0) -> None:
    """Put beam 2 on the pixels of beam 1, in place.

    `exposure` is (variable, beam, y, x). Its variables are the counts b, and perhaps their variance
    σ². With w the kernel's weights for the pixels around p′, they become

        b′ = Σ w b − ringing,    σ′² = Σ w² σ²

    where `ringing` is from `ringing_of`. A count is NaN where it is missing and +inf where it is
    saturated. It is filled in for the move, and the moved pixels in which it has more than the
    `SPOILING_WEIGHT` are marked in the same way.
    """
    second = exposure[:, 1]  # a view
    lost = _spoiled(np.isnan(second[0]), terms, beyond=True)
    saturated = np.isinf(second[0])
    for power, image in enumerate(second, start=1):  # w for the counts, and w² for their variance
        image[:] = resample(shifts.fill(image, axes=2), terms, power)
    second[0] -= ringing
    if saturated.any():
        second[0, _spoiled(saturated, terms, beyond=False)] = np.inf
    second[:, lost] = np.nan


def ringing_of(hot: Floats, terms: Floats) -> Floats:
    """The ripples (y, x) that interpolation makes of the `hot` pixels' excess counts.

    A hot pixel is sharper than any image, so the kernel spreads it over its neighbours. The ripples
    are the interpolated excess, less the same excess moved to the nearest whole pixel. Once they
    are subtracted, the hot pixel is one pixel again. Here p′ is the complex number x′ + i y′.
    """
    y, x = centred(hot.shape)
    place = terms[1] + 1j * terms[0] + (1 + terms[3]) * np.exp(1j * terms[2]) * (x + 1j * y)
    whole = ndimage.map_coordinates(hot, [place.imag - y[0], place.real - x[0, 0]], order=0)
    return resample(hot, terms) - whole


def _spoiled(bad: Bools, terms: Floats, beyond: bool) -> Bools:
    """The moved pixels that `bad` ones spoil. With `beyond`, all past the edge is bad too."""
    framed = np.pad(bad, 1, constant_values=beyond).astype(float)
    return resample(framed, terms, power=2)[1:-1, 1:-1] > SPOILING_WEIGHT**2


def centred(shape: tuple[int, ...]) -> tuple[Floats, Floats]:
    """The pixels' y as a column and their x as a row, counted from the centre."""
    y, x = (np.arange(size) - (size - 1) / 2 for size in shape)
    return y[:, None], x[None, :]


def resample(image: Floats, terms: Floats, power: int = 1) -> Floats:
    """The finite `image` at p′, with the weights raised to `power`. Its edges repeat.

    Each row is interpolated at the x′ where a column of the result crosses it, and then each
    column at y′. The rows' noise stays independent, so that `power` 2 carries a variance exactly.
    """
    shift_y, shift_x, angle, scale = terms
    if not (angle or scale):  # one kernel serves every pixel, which is quicker
        return (shifts.move if power == 1 else shifts.move_variance)(image, -terms[:2])
    cos = (1 + scale) * np.cos(angle)
    sin = (1 + scale) * np.sin(angle)
    y, x = centred(image.shape)
    # Column x of the result meets row y′ of the image where y′ = shift_y + cos × y + sin × x.
    # `crossing` is that y, for every row and column.
    crossing = (y - shift_y - sin * x) / cos
    along_rows = _interpolate(image, shift_x + cos * x - sin * crossing, power)
    return _interpolate(along_rows.T, (shift_y + cos * y + sin * x).T, power).T


def _interpolate(lines: Floats, places: Floats, power: int) -> Floats:
    """Each of the `lines` (line, pixel) at its own `places`, which count from its centre."""
    last = lines.shape[1] - 1
    places = np.clip(places + last / 2, -1, last + 1)
    whole = np.rint(places).astype(int)
    # The move that brings a place to its nearest pixel is −½ to ½. This is its row in `_kernels`.
    fraction = np.rint((whole - places + 0.5) * FRACTIONS).astype(int)
    padded = np.pad(np.ascontiguousarray(lines), [(0, 0), (shifts.REACH + 1,) * 2], "edge")
    windows = sliding_window_view(padded, 2 * shifts.REACH + 1, axis=1)
    kernels = _kernels(power)
    blocks = np.array_split(np.arange(len(lines)), 1 + lines.size // BLOCK_PIXELS)
    return np.vstack(
        [
            np.vecdot(windows[rows[:, None], whole[rows] + 1], kernels[fraction[rows]])
            for rows in blocks
        ]
    )


@cache
def _kernels(power: int) -> Floats:
    fractions = np.linspace(-0.5, 0.5, FRACTIONS + 1)
    return np.array([shifts.kernel(fraction) ** power for fraction in fractions])
