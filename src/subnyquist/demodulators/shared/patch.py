"""One patch from end to end: its pixels alone, then in windows, and again without outliers."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from subnyquist.core.arrays import Bools, Floats
from subnyquist.demodulators.channels import Batch, Channels
from subnyquist.demodulators.coupling import LEAST_GROUP
from subnyquist.demodulators.shared import neighbours, outliers, signals, windows
from subnyquist.demodulators.shared.joining import join
from subnyquist.demodulators.shared.signals import Signals
from subnyquist.demodulators.shared.transfer import segmentation, transfer
from subnyquist.demodulators.shared.windows import WindowFit
from subnyquist.physics.efficiency import is_lost
from subnyquist.physics.spectrum import Spectrum

LEAST_VALID = 0.7
"""The share of each segment's frames that a pixel needs, of those that most pixels have."""
ROUNDS = 4
"""Each round takes at most one outlier from a window."""
WORTH_NEIGHBOURS = 1.1
"""Errors within this factor of the noise's leave neighbours too little to gain."""
WIDE, NARROW = 7, 3
"""Pixels across a window: if there is cross-talk to remove, and if it is only to find hits."""
SHORT = 24
"""With no more frames than this, a pixel needs its neighbours to tell a hit from the seeing."""


class PatchFit(NamedTuple):
    """Arrays have pixels first, and are in units of each pixel's mean intensity."""

    mean: Floats
    """I, Q, U, V, and last g, half the mismatch of the beams' gains."""
    covariance: Floats
    floor: Floats
    """The summed variance of Q, U and V that the noise alone would give."""
    chi2: Floats
    freedom: Floats
    """Below 0 if outliers have left too few frames."""
    understated: Floats
    """The noise's variance as it was measured, over the stated one; mostly 1."""
    outliers: Floats
    """How many frames were left out as such."""


@dataclass(frozen=True)
class PatchSolver:
    channels: Channels
    spectrum: Spectrum
    """Assumed for whatever the half-sums do not show."""
    reject_outliers: bool
    axes: Sequence[int]
    """Those of the patch along which the seeing moves light."""
    widest: int = WIDE

    def members(self, valid: Bools) -> Bools:
        """The pixels with enough `valid` frames to take part: none, unless there are enough."""
        members = np.ones(len(valid), bool)
        for where in segmentation(self.channels, self.spectrum).slices:
            seen = np.zeros(valid.shape[1], bool)
            seen[where] = 2 * valid[:, where].sum(axis=0) > len(valid)
            members &= valid[:, seen].sum(axis=1) >= LEAST_VALID * seen.sum()
            members &= seen.sum() >= self.channels.components
            members &= not is_lost(self.channels.efficiency(seen[None])).any()
        return members & (members.sum() >= LEAST_GROUP)

    def solve(self, batch: Batch, intensity: Floats, members: Bools) -> PatchFit:
        """Fit the `members` of the patch, which the `batch` holds, in each segment of time."""
        slices = segmentation(self.channels, self.spectrum).slices
        brightness = intensity / intensity.mean()
        parts = [
            self._solve_segment(number, where, batch[:, where], brightness, members)
            for number, where in enumerate(slices)
        ]
        # The Stokes vector is the mean over time, and the segments' errors are independent.
        shares = np.array([where.stop - where.start for where in slices]) / batch.valid.shape[1]
        summed = np.ones(len(parts))
        weights = PatchFit(shares, shares**2, shares**2, summed, summed, shares, summed)
        return PatchFit._make(map(partial(np.tensordot, axes=1), weights, zip(*parts, strict=True)))

    def _solve_segment(
        self, number: int, where: slice, batch: Batch, brightness: Floats, members: Bools
    ) -> PatchFit:
        """`batch` holds the frames `where`. It is fitted again for as long as outliers turn up."""
        valid = batch.valid.copy()
        for rounds_left in reversed(range(ROUNDS if self.reject_outliers else 1)):
            seen = valid.mean(axis=0) > 0.5  # the other frames are left out for all
            frames = where.start + np.flatnonzero(seen)
            response = transfer(self.channels, self.spectrum, number, seen)
            part = replace(batch, valid=valid)[:, seen]
            data = signals.prepare(self.channels, frames, response, part, brightness)
            data, understated = self._with_true_noise(data, members, batch.noise_known)
            fits, hits = self._fit(data, members, search=rounds_left > 0)
            if not hits.any():
                break
            valid[:, seen] &= ~hits

        mean, covariance = join(data, fits, self.channels.sum_mean[frames, 1:])
        alone, polarized = fits[0].posterior, slice(self.channels.components - 1)
        return PatchFit(
            mean=mean / brightness[:, None],
            covariance=covariance / brightness[:, None, None] ** 2,
            floor=np.diag(data.unit_covariance)[polarized].sum() * data.noise / brightness**2,
            chi2=np.sum(alone.weights * alone.residual**2, axis=1),
            freedom=data.valid.sum(axis=1) - data.design.shape[1],
            understated=np.full(len(batch), understated),
            outliers=np.sum(batch.valid & ~valid, axis=1),
        )

    def _with_true_noise(
        self, data: Signals, members: Bools, stated: bool
    ) -> tuple[Signals, float]:
        """Also returns the factor by which a `stated` variance was too small."""
        if stated:
            factor = signals.understatement(data)
            return replace(data, noise=data.noise * factor), factor
        noise = signals.measured_noise(data, self._windows(data, members, WIDE))
        return replace(data, noise=noise), 1.0

    def _fit(self, data: Signals, members: Bools, search: bool) -> tuple[list[WindowFit], Bools]:
        """The fits of the pixels alone and, if it pays, in windows; and any outliers."""
        no_hits = np.zeros_like(data.valid)
        structure = signals.relative_structure(data, members, self.axes)
        alone = windows.fit(data, self._windows(data, members, 1), structure)
        hits = outliers.find(alone, data.valid) if search else no_hits

        search &= data.valid.shape[1] <= SHORT
        floor = np.trace(data.unit_covariance) * data.noise.sum()
        has_crosstalk = np.einsum("ptkk->", alone.covariance) > WORTH_NEIGHBOURS**2 * floor
        rows = self._windows(data, members, WIDE if has_crosstalk else NARROW if search else 1)
        if hits.any() or rows.shape[1] == 1:
            return [alone], hits

        # That fit has told the half-sums' gaps, and the gains, far better than the first guess.
        data, gain = (
            replace(data, total=alone.total[:, 0]),
            slice(self.channels.components - 1, None),
        )
        left = data.gain_of(alone.coefficients[:, 0, gain].sum(axis=1))
        together = windows.fit(data.without_gain(left), rows, structure)
        together.coefficients[..., gain] += (left * data.total.mean(axis=1))[rows, None]
        return [alone, together], outliers.find(together, data.valid) if search else no_hits

    def _windows(self, data: Signals, members: Bools, widest: int) -> np.ndarray:
        return neighbours.windows_in(members, data.valid, self.axes, min(widest, self.widest))
