"""Each beam's image of Stokes I, from which the beams' misalignment is measured.

Beam 1 sees I + a·P and beam 2 sees I − a·P, where P is (Q, U, V) and a is the modulation. Whatever
is left of a·P in the two images is of opposite signs, and where it follows the gradient of I it
looks like a shift. So the frames are weighted to leave as little of it as they can.
"""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from subnyquist.core import shifts
from subnyquist.core.arrays import Floats
from subnyquist.physics.modulator import both_beams

SAMPLED_PIXELS = 2000
"""The seeing's covariance between frames is measured on this many pixels, to a few percent."""
SEEING_WEIGHT = 1000.0
"""τ of `_demodulation`: the assumed variance of the seeing's change of P, over that of the noise.

It is not measured. It is large because the noise hardly matters to a shift, which is measured on
many pixels, while the polarization that is left does not average out.
"""


class Intensities(NamedTuple):
    """The two beams' images (y, x) of Stokes I, in the counts of one frame."""

    first: Floats
    second: Floats
    false_shift: float
    """The polarization that is left makes the two images seem about this many pixels apart."""


def intensities(exposures: Callable[[], Iterable[Floats]], rows: Floats) -> Intensities:
    """Demodulate each beam by itself, and return its image of I.

    Args:
        exposures: gives the frames (beam, y, x) one by one. It is called twice, to measure the
            seeing and then to add up the frames, so that they need not all be in memory.
        rows: each frame's row of the modulation, (frame, component) or (frame, beam, component).
    """
    by_beam = both_beams(rows).swapaxes(0, 1)  # (beam, frame, component)
    fluctuations = _fluctuations(exposures())
    seeing = fluctuations @ fluctuations.T  # K (frame, frame), scaled to a mean variance of 1
    seeing /= seeing.diagonal().mean() or 1
    weights = np.array([_demodulation(beam, seeing) for beam in by_beam])

    stokes: Floats = np.zeros(())  # (beam, component, y, x)
    for weight, exposure in zip(np.moveaxis(weights, -1, 0), exposures(), strict=True):
        counts = np.array([shifts.fill(beam, 2) for beam in _usable_in_both(exposure)])
        stokes = stokes + weight[..., None, None] * counts[:, None]
    false_shift = _false_shift(stokes, by_beam[0], weights[0, 0], fluctuations)
    return Intensities(stokes[0, 0], stokes[1, 0], false_shift)


def _usable_in_both(counts: Floats) -> Floats:
    """The counts, with NaN in both beams where either is bad, so that both are filled alike."""
    return np.where(np.isfinite(counts).all(axis=0), counts, np.nan)


def _fluctuations(exposures: Iterable[Floats]) -> Floats:
    """(frame, pixel): how a sample of the pixels' light differs from its mean over the frames.

    It is the mean of the two beams, each in units of its own mean, whatever their gains.
    """
    samples = []
    for exposure in exposures:
        counts = _usable_in_both(exposure).reshape(2, -1)
        sampled = np.linspace(0, counts.shape[1] - 1, min(counts.shape[1], SAMPLED_PIXELS))
        samples.append(counts[:, sampled.astype(int)])
    beams = np.ma.masked_invalid(samples)
    light = (beams / beams.mean(axis=(0, 2), keepdims=True)).mean(axis=1)
    return (light - light.mean(axis=0)).filled(0)


def _demodulation(rows: Floats, seeing: Floats) -> Floats:
    """The weights (component, frame) that take one beam's frames to I, Q, U and V, in counts.

    `rows` is (frame, component), and a_j is the Q, U, V part of row j. The seeing changes P by δP_j
    in frame j, which adds a_j·δP_j to the counts. If δP has the `seeing`'s covariance K between
    frames, the counts' errors have the covariance δ_ij + τ K_ij a_i·a_j. The weights are those of
    generalised least squares with that covariance.
    """
    modulation = rows[:, 1:] / rows[:, 0].mean()
    covariance = np.eye(len(rows)) + SEEING_WEIGHT * seeing * (modulation @ modulation.T)
    whitening = np.linalg.inv(np.linalg.cholesky(covariance))
    # The cut-off drops any mix of I, Q, U and V that this beam's frames cannot tell from zero.
    weights = np.linalg.pinv(whitening @ rows, rcond=1e-4) @ whitening
    return weights / weights[0].sum()  # so that I is a weighted mean of the frames


def _false_shift(stokes: Floats, rows: Floats, weights: Floats, fluctuations: Floats) -> float:
    """The shift in pixels that seeing imitates. With only a few frames, no weights can cancel it.

    In frame j the image moves by d_j, which changes I by d_j·∇I and P by d_j·∇P. If ∇P ≈ ρ ∇I, each
    beam's image of I is off by ± Σ w_j (a_j·ρ) d_j·∇I, where w are the `weights`. So the beams seem
    2 Σ w_j (a_j·ρ) d_j apart. The `fluctuations` are the d_j·∇I, so dividing by the rms of ∇I turns
    them into pixels. ρ is the regression of ∇P on ∇I.
    """
    scale = stokes[:, 0].mean(axis=(1, 2))
    if not scale.all():
        return 0.0
    relative = np.mean(stokes / scale[:, None, None, None], axis=0)
    slopes = np.array([ndimage.correlate1d(relative, [-0.5, 0, 0.5], axis) for axis in (1, 2)])
    # The mean over the image of ∇S·∇I, for each Stokes parameter S.
    with_intensity = np.einsum("akyx,ayx->k", slopes, slopes[:, 0]) / relative[0].size
    if not with_intensity[0]:
        return 0.0
    rho = with_intensity[1:] / with_intensity[0]
    leak = (weights * (rows[:, 1:] @ rho) / rows[:, 0].mean()) @ fluctuations
    return float(2 * np.sqrt(leak.var() / with_intensity[0]))
