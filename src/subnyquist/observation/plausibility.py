"""Modulations that no optics can have, and counts and errors that no two beams can give."""

import math

import numpy as np
import xarray as xr

from subnyquist.core.arrays import COMPONENTS, Floats
from subnyquist.core.blocks import blocks
from subnyquist.core.errors import InputError

CALIBRATION_ERROR = 0.2
"""How far past its physical limit a measured entry may lie."""
CUBE_SCATTER = math.sqrt(4 / 15)
"""The standard deviation of M2² + M3² + M4² in the scheme `cube`, whose mean is 1."""
I_COLUMN = "i_column"
"""An attribute by which a simulation says that its varying I column is no leak."""
BLOCK_VALUES = 100_000
"""Errors that are read at once."""
_QUESTION = "Is the matrix inverted (a demodulation matrix), or transposed?"


def check_rows(rows: Floats) -> Floats:
    """`rows`, for one beam or both, once they are known to be possible."""
    for step, *_, component in np.argwhere(~np.isfinite(rows)):
        raise InputError(f"modulation is not finite at step {step}, {COMPONENTS[component]}")
    if rows.ndim == 2:
        _checked_beam(rows)
        return rows
    first, second = map(_checked_beam, rows.swapaxes(0, 1))
    if np.allclose(first, second, rtol=0, atol=1e-6):
        raise InputError(
            "the modulation has the same rows for both beams: is one beam given twice? "
            "Beam 2's Q, U and V should have about the opposite signs"
        )
    return rows


def _checked_beam(rows: Floats) -> Floats:
    """One beam's rows over their mean I. No light gives negative counts, so M2² + M3² + M4² ≤ M1².

    The paper's scheme `cube` keeps this only for each entry alone and on average, so that is all
    that we ask.
    """
    gain = rows[:, 0].mean()
    if abs(gain - 100) < 5:
        raise InputError(
            f"the modulation's I column has a mean of {gain:.4g}, as if in percent. Divide the "
            "matrix by 100"
        )
    if not 0 < gain < math.inf:
        raise InputError(f"the modulation's I column has a mean of {gain:.4g}. {_QUESTION}")
    limit = (1 + CALIBRATION_ERROR) * rows[:, :1] + 0.05 * gain
    for step, column in np.argwhere(np.abs(rows[:, 1:]) > limit):
        is_percent = abs(rows[step, column + 1]) > 10 * gain
        question = "Are Q, U and V in percent?" if is_percent else _QUESTION
        raise InputError(
            f"no optics can have this modulation: at step {step}, {COMPONENTS[column + 1]} is "
            f"{rows[step, column + 1]:.4g} and I only {rows[step, 0]:.4g}. {question}"
        )
    square = np.sum(rows[:, 1:] ** 2) / np.sum(rows[:, 0] ** 2)
    excess = square - (1 + CALIBRATION_ERROR / 2) ** 2
    if excess > 0 and excess > 4 * CUBE_SCATTER / math.sqrt(len(np.unique(rows, axis=0))):
        raise InputError(
            f"no optics can have this modulation: its (Q, U, V) is {math.sqrt(square):.3g} "
            f"times as long as I, and can be 1 at most. {_QUESTION}"
        )
    return rows / gain


def check_two_beams(counts: xr.Variable) -> None:
    """Refuse beams of which one is a copy of the other, even a scaled one.

    A few pixels are tried. One that is too dark or too steady tells nothing, and one whose beams
    differ settles it.
    """
    pixels = {dim: size for dim, size in counts.sizes.items() if dim not in ("exposure", "beam")}
    places = [tuple(size * eighth // 8 for size in pixels.values()) for eighth in (4, 2, 6, 0, 7)]
    is_copy = False
    for place in dict.fromkeys(places):  # each once, since those of a small field coincide
        pixel = counts[dict(zip(pixels, place, strict=True))]
        for frames in (pixel.isel(exposure=slice(16)), pixel):  # the first few are quick to read
            values = frames.transpose("beam", "exposure").values.astype(float)
            first, second = values[:, np.all(np.isfinite(values) & (values != 0), axis=0)]
            if len(np.unique(first)) < 4:
                continue
            ratio = second / first
            if np.ptp(ratio) > 3e-7 * abs(ratio[0]):  # which is more than single precision rounds
                return
            is_copy = True
    if is_copy:
        raise InputError(
            "the two beams rise and fall exactly alike, even in their noise: "
            "is one beam given twice?"
        )


def check_errors(error: xr.Variable) -> None:
    """Refuse errors of which none is above zero. One bad error only spoils its frame.

    They are read only as far as the first good one.
    """
    highest = np.nan
    for block in blocks(error.sizes, BLOCK_VALUES):
        highest = np.fmax.reduce(error[block].values.astype(float), axis=None, initial=highest)
        if highest > 0:
            return
    if highest <= 0:
        raise InputError(f"counts_error must be above zero; its highest value is {highest:g}")
