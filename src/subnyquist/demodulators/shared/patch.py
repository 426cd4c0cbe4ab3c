"""One patch from end to end: its segments of time joined, and gains, leaks and outliers removed."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from subnyquist.core.arrays import Bools, Floats
from subnyquist.demodulators.channels import Batch, Channels
from subnyquist.demodulators.faults import FALSE_ALARM
from subnyquist.demodulators.regression import Regression, shrink
from subnyquist.demodulators.shared import neighbours, segment
from subnyquist.demodulators.shared.differences import Differences
from subnyquist.demodulators.shared.segment import Estimate
from subnyquist.demodulators.shared.transfer import segmentation, transfer
from subnyquist.physics.spectrum import Spectrum

LEAST_PIXELS = 32
"""Fewer cannot measure the seeing."""
LEAST_VALID = 0.7
"""The share of each segment's frames that a pixel needs, of those that most pixels have."""
ROUNDS = 4
WORTH_NEIGHBOURS = 1.1
"""Errors within this factor of the noise's leave neighbours too little to gain."""
GAIN_EVIDENCE = float(special.chdtri(1, FALSE_ALARM))


@dataclass(frozen=True, kw_only=True)
class PatchSolver:
    channels: Channels
    spectrum: Spectrum
    """Assumed for whatever the half-sums do not show."""
    reject_outliers: bool
    sizes: tuple[int, ...]
    """Of the whole field."""
    windows: Sequence[tuple[int, ...]] = ()
    """The shapes that a window of neighbours may have, the widest first."""

    def members(self, valid: Bools) -> Bools:
        """The pixels with enough `valid` frames to take part: none, unless there are enough."""
        members = np.ones(len(valid), bool)
        if members.sum() < LEAST_PIXELS:
            return np.zeros_like(members)
        for where in self._slices:
            frames = where.start + np.flatnonzero(_seen(valid, where))
            design = self.channels.design[frames]
            if len(frames) < 2 * self.channels.components or not segment.separates(design):
                return np.zeros_like(members)
            members &= valid[:, frames].mean(axis=1) >= LEAST_VALID
        return members if members.sum() >= LEAST_PIXELS else np.zeros_like(members)

    def solve(self, batch: Batch, intensity: Floats, members: Bools) -> Estimate:
        """Fit the `members`, first alone and then, if much cross-talk is left, in windows."""
        alone, mended, gain = self._alone(batch, intensity)
        if members.shape == self.sizes:  # else the blend of overlapping patches makes up for it
            alone = _out_of_sample(alone)
        if alone.variance.mean() < WORTH_NEIGHBOURS**2 * alone.floor.mean():
            return alone
        lacking = [~mended.valid[:, own][:, _seen(mended.valid, own)] for own in self._slices]
        if (windows := neighbours.widest(members, lacking, self.windows)) is None:
            return alone

        rows = windows.ravel()
        mended = replace(mended, variance=mended.variance * alone.understated[:, None])
        found = self._over_segments(mended, intensity, windows, reject_outliers=False)
        found.mean[:, -1] += gain[rows]
        found = _out_of_sample(_settle_gain(found))
        mean, covariance, inside = alone.mean.copy(), alone.covariance.copy(), np.unique(rows)
        mean[inside], covariance[inside] = neighbours.pooled(rows, found.mean, found.covariance)
        together = replace(alone, mean=mean, covariance=covariance)
        return together if together.variance.mean() < alone.variance.mean() else alone

    @property
    def _slices(self) -> list[slice]:
        return segmentation(self.channels, self.spectrum).slices

    def _alone(self, batch: Batch, intensity: Floats) -> tuple[Estimate, Batch, Floats]:
        """Fit, and again while gains, leaks or outliers are left to take out.

        Also returns the batch without them, and the g that was divided out of it.
        """
        gain, leak = _plain_gain(self.channels, batch), np.zeros_like(batch.total)
        outliers, singly = np.zeros_like(batch.valid), np.arange(len(batch))[:, None]
        for turn in range(ROUNDS):
            mended = _mended(batch, gain, leak, outliers)
            found = self._over_segments(mended, intensity, singly, self.reject_outliers)
            found.mean[:, -1] += gain
            found = _settle_gain(found)
            unsettled = _gain_matters(batch, found, found.mean[:, -1] - gain)
            leaks = self.channels.leaks and turn == 0
            if not (unsettled or leaks or found.outliers.any()) or turn == ROUNDS - 1:
                break
            outliers = outliers | found.outliers
            gain = np.clip(found.mean[:, -1], -0.9, 0.9)
            leak = found.mean[:, 1:-1] @ self.channels.sum_mean[:, 1:].T
        return replace(found, outliers=outliers), mended, gain

    def _over_segments(
        self, batch: Batch, intensity: Floats, windows: np.ndarray, reject_outliers: bool
    ) -> Estimate:
        """A row for each member of the `windows`: the plain mean of the segments' means."""
        parts = [
            self._segment(batch, intensity, windows, number, reject_outliers)
            for number in range(len(self._slices))
        ]
        shares = np.array([own.stop - own.start for own in self._slices]) / batch.valid.shape[1]
        return Estimate(
            np.tensordot(shares, [part.mean for part in parts], 1),
            np.tensordot(shares**2, [part.covariance for part in parts], 1),
            np.sum([part.chi2 for part in parts], axis=0),
            np.sum([part.freedom for part in parts], axis=0),
            np.sum([part.evidence for part in parts], axis=0),
            shares**2 @ [part.floor for part in parts],
            shares @ [part.sampling for part in parts],
            parts[0].pixels,
            shares @ [part.assumed for part in parts],
            shares @ [part.understated for part in parts],
            np.concatenate([part.outliers for part in parts], axis=1),
        )

    def _segment(
        self,
        batch: Batch,
        intensity: Floats,
        windows: np.ndarray,
        number: int,
        reject_outliers: bool,
    ) -> Estimate:
        where, rows = self._slices[number], windows.ravel()
        seen = _seen(batch.valid, where)
        frames = where.start + np.flatnonzero(seen)
        part = batch[:, where if seen.all() else frames][rows]
        response = transfer(self.channels, self.spectrum, number, seen)
        found = segment.solve(
            self.channels,
            frames,
            response,
            part,
            intensity[rows],
            windows.shape[1],
            reject_outliers,
        )
        outliers = np.zeros((len(rows), len(seen)), bool)
        outliers[:, seen] = found.outliers
        return replace(found, outliers=outliers)


def _seen(valid: Bools, where: slice) -> Bools:
    """Which of the frames `where` most pixels have. The others are left out for all."""
    return valid[:, where].mean(axis=0) > 0.5


def _out_of_sample(found: Estimate) -> Estimate:
    """Widen the cross-talk's variance by 1 + 2 r / P, for K̂'s own error.

    Its r modes were fitted to the half-sums of P windows, and are applied to other data. That is
    the optimism of any regression, as in Mallows's C_p.
    """
    covariance, crosstalk = found.covariance.copy(), 1 - found.floor / found.variance
    covariance[:, 1:, 1:] *= (1 + 2 * found.sampling * crosstalk)[:, None, None]
    return replace(found, covariance=covariance)


def _mended(batch: Batch, gain: Floats, leak: Floats, outliers: Bools) -> Batch:
    """The batch with gains of 1 ± g divided out, and polarization taken out of the half-sum."""
    if not (gain.any() or leak.any() or outliers.any()):
        return batch
    g = gain[:, None]
    return replace(
        batch,
        total=(batch.total - g * batch.difference) / (1 - g**2) - leak,
        difference=(batch.difference - g * batch.total) / (1 - g**2),
        valid=batch.valid & ~outliers,
    )


def _plain_gain(channels: Channels, batch: Batch) -> Floats:
    """g by least squares, if the patch's gains plainly scatter: a start that needs no K̂.

    Unequal gains put g × the polarization into the half-sum. Where that is strong it would pass for
    seeing, and spoil the very fit that is to measure g.
    """
    design = np.column_stack([channels.design, np.ones(len(channels.design))])
    if not segment.separates(design):
        return np.zeros(len(batch))
    fit = Differences(batch.difference, batch.valid, design, batch.noise_known)
    variance = batch.mean(fit.residual**2) * np.linalg.inv(design.T @ design)[-1, -1]
    gain = np.clip(fit.plain[:, -1], -0.9, 0.9)
    return gain * (_scatter(gain, variance) > 0)


def _scatter(gain: Floats, variance: Floats) -> float:
    """The variance of g over the patch, beyond twice what its errors explain."""
    return max(float(np.median(gain**2) / special.chdtri(1, 0.5) - 2 * np.median(variance)), 0)


def _settle_gain(found: Estimate) -> Estimate:
    """Leave g free where it is significant. Elsewhere its prior is the patch's scatter of g.

    Only a significant g is kept in the result.
    """
    gain, variance = found.mean[:, -1], found.covariance[:, -1, -1]
    if not variance.any():
        return found
    significant = gain**2 > GAIN_EVIDENCE * variance
    fit = Regression(found.mean, found.covariance, found.chi2, np.ones(found.mean.shape, bool))
    fit, _ = shrink(fit, -1, np.where(significant, np.inf, _scatter(gain, variance)))
    fit.coefficients[~significant, -1] = 0
    return replace(found, mean=fit.coefficients, covariance=fit.covariance)


def _gain_matters(batch: Batch, found: Estimate, change: Floats) -> bool:
    """Whether this `change` of g takes more out of either channel than a result's error."""
    if not change.any():
        return False
    carried = np.var(batch.total, axis=1, where=batch.valid) + batch.mean(batch.difference**2)
    return bool(np.any(change**2 * carried > found.covariance[:, 1, 1]))
