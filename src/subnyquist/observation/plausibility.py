"""Modulations that no optics can have, and counts and errors that no two beams can give."""

import math
from collections.abc import Iterator

import numpy as np
import xarray as xr

from subnyquist.core.arrays import COMPONENTS, Floats
from subnyquist.core.blocks import blocks
from subnyquist.core.errors import InputError, reading
from subnyquist.physics.modulator import both_beams

CALIBRATION_ERROR = 0.2
"""How far past its physical limit a measured entry may lie."""
CUBE_SCATTER = math.sqrt(4 / 15)
"""The standard deviation of M2² + M3² + M4² in the scheme `cube`, whose mean is 1."""
I_COLUMN = "i_column"
"""An attribute by which a simulation says that its varying I column is no leak."""
BLOCK_VALUES = 100_000
"""Errors that are read at once."""
_QUESTION = "Is the matrix inverted (a demodulation matrix), transposed, or in percent?"


def check_rows(rows: Floats) -> Floats:
    """`rows`, for one beam or both, once they are known to be possible."""
    finite = np.isfinite(rows)
    if not np.all(finite):
        step, *_, component = np.argwhere(~finite)[0]
        raise InputError(f"modulation is not finite at step {step}, {COMPONENTS[component]}")
    measured = rows.ndim == 3
    beams = both_beams(rows)
    gains = beams[..., 0].mean(axis=0)
    for beam, gain in enumerate(gains, 1):
        if not 0 < gain < math.inf:
            raise InputError(
                f"the modulation's I column must be positive; beam {beam} has {gain:g}. {_QUESTION}"
            )
    if abs(gains[0] - 100) < 5:
        raise InputError(
            f"the modulation's I column is {gains[0]:.4g}: is it in percent? Divide it by 100"
        )
    for beam in range(2 if measured else 1):
        _check_beam(beams[:, beam], gains[beam])
    if measured and np.allclose(rows[:, 0] / gains[0], rows[:, 1] / gains[1], rtol=0, atol=1e-6):
        raise InputError(
            "the modulation has the same rows for both beams: is one beam given twice? "
            "Beam 2's Q, U and V have about the opposite signs"
        )
    return rows


def _check_beam(rows: Floats, gain: float) -> None:
    """No light gives negative counts, so M2² + M3² + M4² ≤ M1².

    The paper's scheme `cube` keeps this only for each entry alone and on average, so that is all
    that we ask.
    """
    limit = (1 + CALIBRATION_ERROR) * rows[:, :1] + 0.05 * gain
    excess = np.abs(rows[:, 1:]) > limit
    if np.any(excess):
        step, column = np.argwhere(excess)[0]
        raise InputError(
            f"no optics can have this modulation: at step {step}, {COMPONENTS[column + 1]} is "
            f"{rows[step, column + 1]:.4g} and I only {rows[step, 0]:.4g}. {_QUESTION}"
        )
    square = np.sum(rows[:, 1:] ** 2) / np.sum(rows[:, 0] ** 2)
    excess_square = square - (1 + CALIBRATION_ERROR / 2) ** 2
    if excess_square > 0:
        states = len(np.unique(rows, axis=0))
        if excess_square > 4 * CUBE_SCATTER / math.sqrt(states):
            raise InputError(
                f"no optics can have this modulation: its (Q, U, V) is {math.sqrt(square):.3g} "
                f"times as long as I, and can be 1 at most. {_QUESTION}"
            )


def check_two_beams(counts: xr.Variable) -> None:
    """Refuse beams of which one is a copy of the other, even a scaled one. Reads a few pixels."""
    verdicts = []
    for pixel in _samples(counts):
        verdicts.append(_is_copy(pixel.isel(exposure=slice(16)).values))
        if verdicts[-1] is not False:
            verdicts[-1] = _is_copy(pixel.values)
        if verdicts[-1] is False:
            return
    if any(verdicts):
        raise InputError(
            "the two beams rise and fall exactly alike, even in their noise: "
            "is one beam given twice?"
        )


def _samples(counts: xr.Variable) -> Iterator[xr.Variable]:
    pixels = {dim: size for dim, size in counts.sizes.items() if dim not in ("exposure", "beam")}
    places = [tuple(size * eighth // 8 for size in pixels.values()) for eighth in (4, 2, 6, 0, 7)]
    for place in dict.fromkeys(places):
        yield counts.isel(dict(zip(pixels, place, strict=True))).transpose("exposure", "beam")


def _is_copy(frames: Floats) -> bool | None:
    """None for a pixel that is too dark or too steady to tell."""
    first, second = frames[(np.isfinite(frames) & (frames != 0)).all(axis=1)].astype(float).T
    if len(np.unique(first)) < 4:
        return None
    ratio = second / first
    return bool(np.ptp(ratio) <= 3e-7 * abs(ratio[0]))


def check_errors(error: xr.DataArray) -> None:
    """Refuse errors of which none is above zero. One bad error only spoils its frame.

    They are read only as far as the first good one, and a dask array is left lazy.
    """
    if error.chunks:
        return
    highest = np.nan
    for block in blocks(error.sizes, BLOCK_VALUES):
        with reading():
            values = error.variable.isel(block).values
        highest = np.fmax.reduce(values.astype(float), axis=None, initial=highest)
        if highest > 0:
            return
    if not np.isnan(highest):
        raise InputError(f"counts_error must be above zero; its highest value is {highest:g}")
