"""One patch from end to end: its pixels alone, then in windows, and again without outliers."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from subnyquist.core.arrays import Bools, Floats
from subnyquist.demodulators.channels import Batch, Channels
from subnyquist.demodulators.coupling import LEAST_GROUP
from subnyquist.demodulators.regression import Regression, shrink
from subnyquist.demodulators.shared import neighbours, outliers, signals, windows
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


class Estimate(NamedTuple):
    """Arrays have pixels first, and are in units of each pixel's mean intensity."""

    mean: Floats
    """I, Q, U, V, and last g, half the mismatch of the beams' gains."""
    covariance: Floats
    floor: Floats
    """The summed variance of Q, U and V that the noise alone would give."""
    chi2: Floats
    freedom: Floats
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

    def solve(self, batch: Batch, intensity: Floats, members: Bools) -> Estimate:
        """Fit the `members` of the patch, which the `batch` holds, in each segment of time."""
        slices = segmentation(self.channels, self.spectrum).slices
        parts = [
            self._segment(number, where, batch[:, where], intensity / intensity.mean(), members)
            for number, where in enumerate(slices)
        ]
        if len(parts) == 1:
            return parts[0]
        shares = np.array([where.stop - where.start for where in slices]) / batch.valid.shape[1]
        summed = np.ones(len(parts))
        weights = Estimate(shares, shares**2, shares**2, summed, summed, shares, summed)
        return Estimate._make(
            map(np.tensordot, weights, zip(*parts, strict=True), [1] * len(weights))
        )

    def _segment(
        self, number: int, where: slice, batch: Batch, brightness: Floats, members: Bools
    ) -> Estimate:
        readable = batch.valid
        for rounds_left in range(ROUNDS - 1 if self.reject_outliers else 0, -1, -1):
            seen = batch.valid.mean(axis=0) > 0.5  # the other frames are left out for all
            frames = where.start + np.flatnonzero(seen)
            response = transfer(self.channels, self.spectrum, number, seen)
            data = signals.prepare(self.channels, frames, response, batch[:, seen], brightness)
            understated = signals.understatement(data) if batch.noise_known else 1.0
            if batch.noise_known:
                data = replace(data, noise=data.noise * understated)
            else:
                data = replace(
                    data, noise=signals.measured_noise(data, self._windows(data, members, WIDE))
                )
            fits, hits = self._fits(data, members, search=rounds_left > 0)
            if not hits.any():
                break
            valid = batch.valid.copy()
            valid[:, seen] &= ~hits
            batch = batch.keeping(valid)

        mean, covariance = self._joined(data, fits, self.channels.sum_mean[frames, 1:])
        unit = np.ones_like(mean) * brightness[:, None]
        size = self.channels.components - 1
        alone, freedom = fits[0].posterior, data.valid.sum(axis=1) - data.design.shape[1]
        return Estimate(
            mean=mean / unit,
            covariance=covariance / brightness[:, None, None] ** 2,
            floor=np.trace(data.unit_covariance[:size, :size]) * data.noise / brightness**2,
            chi2=np.sum(alone.weights * alone.residual**2, axis=1),
            freedom=freedom,
            understated=np.full(len(batch), understated),
            outliers=np.sum(readable & ~batch.valid, axis=1),
        )

    def _windows(self, data: Signals, members: Bools, widest: int) -> np.ndarray:
        return neighbours.windows_in(members, data.valid, self.axes, min(widest, self.widest))

    def _fits(self, data: Signals, members: Bools, search: bool) -> tuple[list[WindowFit], Bools]:
        """The fits of the pixels alone and, if it pays, in windows; and any outliers."""
        structure = signals.relative_structure(data, members, self.axes)
        alone = windows.fit(data, self._windows(data, members, 1), structure)
        if search and (hits := outliers.find(alone, data.valid)).any():
            return [alone], hits

        search &= data.valid.shape[1] <= SHORT
        excess = (
            np.einsum("ptkk->", alone.covariance)
            / np.trace(data.unit_covariance)
            / data.noise.sum()
        )
        width = WIDE if excess > WORTH_NEIGHBOURS**2 else NARROW if search else 1
        rows, no_hits = self._windows(data, members, width), np.zeros_like(data.valid)
        if rows.shape[1] == 1:
            return [alone], no_hits
        # The fit has measured the half-sums' gaps and the gains far better than the first guess.
        data = replace(data, total=alone.total[:, 0])
        left = alone.coefficients[:, 0, self.channels.components - 1 :].sum(axis=1)
        left = np.clip(left / data.total.mean(axis=1), -0.5, 0.5)
        together = windows.fit(data.without_gain(left), rows, structure)
        together.coefficients[..., self.channels.components - 1 :] += (
            left * data.total.mean(axis=1)
        )[rows, None]
        return [alone, together], outliers.find(together, data.valid) if search else no_hits

    def _joined(self, data: Signals, fits: list[WindowFit], leak: Floats) -> tuple[Floats, Floats]:
        """I, Q, U, V and g × I of each pixel, and their covariance."""
        pixels, columns = len(data.total), data.design.shape[1]
        fitted, fitted_covariance = neighbours.pooled(
            np.concatenate([fit.rows.ravel() for fit in fits]),
            np.concatenate([fit.coefficients.reshape(-1, columns) for fit in fits]),
            np.concatenate([fit.covariance.reshape(-1, columns, columns) for fit in fits]),
        )
        size = self.channels.components + 1
        mean, covariance = np.zeros((pixels, size)), np.zeros((pixels, size, size))
        mean[:, 0], covariance[:, 0, 0] = _intensity(data, fits[0])
        mean[:, 1 : columns + 1] = fitted
        covariance[:, 1 : columns + 1, 1 : columns + 1] = fitted_covariance
        mean[:, -1] += data.gain * mean[:, 0]

        # The half-sum was freed of the first guess at Q, U and V, which had its cross-talk.
        correction = data.plain - mean[:, 1:-1]
        mean[:, 0] += correction @ leak.mean(axis=0)
        covariance[:, 0, 0] += correction**2 @ leak.var(axis=0)
        covariance[:, 0, 0] += covariance[:, 1:-1, 1:-1] @ leak.mean(axis=0) @ leak.mean(axis=0)
        return _with_gains_prior(mean, covariance)


def _intensity(data: Signals, alone: WindowFit) -> tuple[Floats, Floats]:
    """I and its variance: the frames' mean, less what the seeing between them makes it differ."""
    total, frames = alone.total[:, 0], data.total.shape[1]
    mean = total.mean(axis=1) - total @ data.transfer.wiener[0].mean(axis=0)
    variance = data.noise * (frames + alone.gap_variance) / frames**2
    bends = np.sum(np.diff(total, 2) ** 2, axis=1) - 6 * (frames - 2) * data.noise
    unseen = data.transfer.unresolved[0, 0].mean() / data.transfer.roughness
    return mean, variance + np.maximum(bends, 0) * unseen * (unseen > 1e-10)


def _with_gains_prior(mean: Floats, covariance: Floats) -> tuple[Floats, Floats]:
    """Give each g the patch's scatter of g as its prior, or a wider one if it stands out.

    Where the flat field is better than the fit can tell, a wholly free g would only add error.
    """
    gain, variance = mean[:, -1], covariance[:, -1, -1]
    scatter = np.maximum(np.mean(gain**2 - 2 * variance), 0)
    prior = np.maximum(scatter, gain**2 - 4 * variance)
    fit = Regression(
        mean, covariance, np.zeros(len(mean)), np.ones(mean.shape, bool) & (variance > 0)[:, None]
    )
    fit = shrink(fit, -1, prior)[0]
    return fit.coefficients, fit.covariance
