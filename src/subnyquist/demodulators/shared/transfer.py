"""From the seeing that the half-sum shows to what it does to the half-difference.

The modulator may change its state within an exposure. The half-difference then depends on the
seeing at each *step* of the exposure, while the half-sum shows only the mean. So the seeing has to
be interpolated between the frames.

The matrix W_k takes a series over the steps, multiplies it by the modulation of component k, and
averages it over each exposure. W_0 is the half-sum's own average. K is the assumed covariance
between steps of the seeing, about its mean over the segment. With C a basis for the series of
frames that have a mean of zero,

    H_k  = W_k K W_0ᵀ C (Cᵀ W_0 K W_0ᵀ C)⁻¹ Cᵀ        (Wiener interpolation)
    R_kl = W_k K W_lᵀ − H_k W_0 K W_lᵀ                (what no frame resolves)

H_k predicts the seeing's effect on component k from the half-sums, and R is the covariance of that
prediction's error. If each state is held for a whole exposure, with no dead time and no lost frame,
H_k only multiplies by the modulation and R vanishes: the assumed spectrum then plays no part.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import linalg

from subnyquist.core.arrays import Floats
from subnyquist.demodulators.channels import Channels
from subnyquist.physics.covariance import Segmentation
from subnyquist.physics.spectrum import Spectrum


@dataclass(frozen=True)
class Transfer:
    """H and R for the frames of one segment. The components k and l start with I.

    Attributes:
        wiener: H (k, frame, frame).
        unresolved: R (k, l, frame, frame).
        assumed: W_k K W_lᵀ (k, l, frame, frame), the covariance before any half-sum is known.
        roughness: the sum of the squared second differences from frame to frame that the assumed
            seeing is expected to give the half-sum.
    """

    wiener: Floats
    unresolved: Floats
    assumed: Floats
    roughness: float

    def unresolved_scale(self, modes: Floats) -> Floats:
        """s (pixel, pixel): the factor on R, for the seeing that was measured.

        `modes` (pixel, frame, mode) is a square root of that seeing's covariance. The fastest
        seeing that frames resolve is the best guide to what they do not. So s is the covariance of
        its second differences in time, summed over the frames, over the assumed `roughness`.
        """
        rough = np.diff(modes, 2, axis=1).reshape(len(modes), -1)
        return rough @ rough.T / self.roughness


@lru_cache(maxsize=100)
def transfer(
    channels: Channels, spectrum: Spectrum, segment: int, frames: tuple[int, ...]
) -> Transfer:
    """For the `frames` that were seen of the numbered `segment`, counted from its start."""
    plan = Segmentation.of(spectrum, channels.timing)
    where = plan.slices[segment]
    rows = np.dstack([channels.sum_rows[where, :, 0], channels.difference_rows[where, :, 1:]])
    assumed = plan.between(rows).take(frames, 2).take(frames, 3)
    contrasts = linalg.helmert(len(frames)).T
    inverse = np.linalg.pinv(contrasts.T @ assumed[0, 0] @ contrasts, 1e-13, hermitian=True)
    wiener = assumed[:, 0] @ (contrasts @ inverse @ contrasts.T)
    unresolved = assumed - wiener[:, None] @ assumed[0]
    roughness = np.trace(np.diff(np.diff(assumed[0, 0], 2, axis=0), 2, axis=1))
    return Transfer(wiener, unresolved, assumed, roughness)
