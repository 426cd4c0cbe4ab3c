"""One patch from end to end.

Each segment, of about 100 frames, is fitted in these steps, and the segments' results are averaged:

1. The noise is checked against the counts, or measured if it was not stated.
2. Every pixel is fitted alone. That fills the gaps and measures the beams' gains.
3. If cross-talk is left, the pixels are fitted again in windows with their neighbours.
4. If outliers are found, they are left out, and all this is repeated. They are sought in the pixels
   alone, and in a short series in the windows too.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from subnyquist.core.arrays import Bools, Floats, Ints
from subnyquist.demodulators.channels import Batch, Channels
from subnyquist.demodulators.coupling import LEAST_GROUP
from subnyquist.demodulators.interface import Arrays
from subnyquist.demodulators.shared import neighbours, outliers, signals, windows
from subnyquist.demodulators.shared.joining import join
from subnyquist.demodulators.shared.signals import Signals
from subnyquist.demodulators.shared.transfer import transfer
from subnyquist.demodulators.shared.windows import WindowFit
from subnyquist.physics.covariance import Segmentation
from subnyquist.physics.efficiency import is_lost
from subnyquist.physics.spectrum import Spectrum

LEAST_VALID = 0.7
"""To take part, a pixel needs this share of the frames that most pixels have, in every segment."""
LONGEST_GAP = 6
"""No pixel takes part if most lack more frames than this in a row.

The seeing in such a gap could only be guessed from the assumed spectrum, and the errors would rest
on that guess. The Gaussian method fits the spectrum.
"""
GOOD_EFFICIENCY = 0.3
"""The gains must be measured with this efficiency, or not at all; else no pixel takes part.

The efficiency is that of `Channels.shows_gain`. If it is low, the first guess at g is wild, and
carries the half-difference's noise into the half-sum, where it would pass for seeing. And the
gains' prior would bias Q, U and V if all the gains were off alike. A quarter-wave plate that turns
by 90° is such a case.
"""
ROUNDS = 4
"""A segment is fitted at most this often. Each fit but the last may take an outlier per window."""
WORTH_NEIGHBOURS = 1.1
"""Wide windows are fitted only if the pixels alone have errors this many times the noise's."""
WIDE, NARROW = 7, 3
"""A window's greatest width in pixels: wide to remove cross-talk, or narrow to find outliers."""
SHORT = 24
"""With at most this many frames, a pixel needs its neighbours to tell an outlier from seeing."""

POWER_OF_SHARE = {
    "mean": 1,  # I, Q, U, V, and last g, half the mismatch of the beams' gains
    "covariance": 2,
    "floor": 2,  # the summed variance of Q, U and V that the noise alone would give
    "chi2": 0,
    "freedom": 0,  # below 0 if outliers have left too few frames
    "understated": 1,  # the noise's variance as it was measured, over the stated one; mostly 1
    "outliers": 0,  # how many frames were left out as such
}
"""The names of what a fit gives for each pixel, and how the segments' values are added up.

A segment that lasts the share f of the time counts with the weight f to this power. The Stokes
vector is the mean over time, Σ f S. The segments' errors are independent, so its covariance is the
sum of f² C. Numbers of frames and χ² simply add. All is in units of the pixel's mean intensity.
"""


@dataclass(frozen=True)
class PatchSolver:
    """Fits the patches of one observation.

    Attributes:
        spectrum: that of the seeing, which is assumed for whatever the half-sums do not show.
        axes: the patch's axes along which the seeing moves light, and windows may extend.
        widest: no window is wider than this many pixels.
    """

    channels: Channels
    spectrum: Spectrum
    reject_outliers: bool
    axes: Sequence[int]
    widest: int = WIDE

    def members(self, valid: Bools) -> Bools:
        """The pixels with enough `valid` (pixel, frame) to take part; none, if they are too few.

        The first test is of each pixel. The others are of the frames that most pixels have: they
        must be a cycle or more, have no long gap, separate Q, U and V, and show the gains well or
        not at all.
        """
        channels = self.channels
        members = np.ones(len(valid), bool)
        for segment in self._segments:
            usual = np.zeros((1, valid.shape[1]), bool)  # the frames that most pixels have
            usual[0, segment] = 2 * valid[:, segment].sum(axis=0) > len(valid)
            members &= np.sum(valid & usual, axis=1) >= LEAST_VALID * usual.sum()
            members &= usual.sum() >= channels.components
            members &= np.diff(np.flatnonzero([1, *usual[0, segment], 1])).max() <= LONGEST_GAP + 1
            members &= not is_lost(channels.efficiency(usual)).any()
            members &= channels.shows_gain(usual) == channels.shows_gain(usual, GOOD_EFFICIENCY)
        return members & (members.sum() >= LEAST_GROUP)

    def solve(self, batch: Batch, intensity: Floats, members: Bools) -> Arrays:
        """Fit the pixels of the `batch`, whose mean half-sums are `intensity`.

        `members` has the shape of the patch, and marks where these pixels lie in it.
        """
        brightness = intensity / intensity.mean()
        whole = dict.fromkeys(POWER_OF_SHARE, np.zeros(()))
        for number, segment in enumerate(self._segments):
            share = (segment.stop - segment.start) / batch.valid.shape[1]
            fit = self._solve_segment(number, segment, batch[:, segment], brightness, members)
            for name, power in POWER_OF_SHARE.items():
                whole[name] = whole[name] + share**power * fit[name]
        return whole

    @property
    def _segments(self) -> list[slice]:
        return Segmentation.of(self.spectrum, self.channels.timing).slices

    def _solve_segment(
        self, number: int, segment: slice, batch: Batch, brightness: Floats, members: Bools
    ) -> Arrays:
        """`batch` holds the frames of the `segment`. It is fitted again while outliers turn up."""
        valid = batch.valid.copy()
        rounds = ROUNDS if self.reject_outliers else 1
        for rounds_left in reversed(range(rounds)):
            usual = valid.mean(axis=0) > 0.5  # a frame that most pixels lack is left out for all
            seen = np.flatnonzero(usual)
            frames = segment.start + seen
            response = transfer(self.channels, self.spectrum, number, tuple(seen))
            kept = replace(batch, valid=valid)[:, usual]
            data = signals.prepare(self.channels, frames, response, kept, brightness)
            data, understated = self._with_true_noise(data, members, batch.noise_known)
            fits, outlying = self._fit(data, members, seek_outliers=rounds_left > 0)
            if not outlying.any():
                break
            valid[:, usual] &= ~outlying

        mean, covariance = join(data, fits, self.channels.sum_mean[frames, 1:])
        alone = fits[0].posterior
        unit_floor = np.diag(data.unit_covariance)[: self.channels.components - 1].sum()
        # In units of each pixel's own intensity, the offset g × I is g.
        return {
            "mean": mean / brightness[:, None],
            "covariance": covariance / brightness[:, None, None] ** 2,
            "floor": unit_floor * data.noise / brightness**2,
            "chi2": np.vecdot(alone.weights, alone.residual**2),
            "freedom": data.valid.sum(axis=1) - data.design.shape[1],
            "understated": np.full(len(batch), understated),
            "outliers": np.sum(batch.valid & ~valid, axis=1),
        }

    def _with_true_noise(
        self, data: Signals, members: Bools, is_stated: bool
    ) -> tuple[Signals, float]:
        """The `data` with their noise checked, if it `is_stated`, and else measured.

        Also returns the factor by which a stated variance was too small.
        """
        if is_stated:
            factor = signals.understatement(data)
            return replace(data, noise=data.noise * factor), factor
        noise = signals.measured_noise(data, self._windows(data, members, WIDE))
        return replace(data, noise=noise), 1.0

    def _fit(
        self, data: Signals, members: Bools, seek_outliers: bool
    ) -> tuple[list[WindowFit], Bools]:
        """The fits, and the outliers (pixel, frame) that they show.

        The first fit is of the pixels alone. A second, in windows, follows if cross-talk is left,
        or if the series is too short for a pixel alone to show its outliers.
        """
        structure = signals.relative_structure(data, members, self.axes)
        alone = windows.fit(data, self._windows(data, members, 1), structure)
        outlying = outliers.find(alone, data.valid) if seek_outliers else np.zeros_like(data.valid)
        if outlying.any():
            return [alone], outlying

        variance = np.einsum("ptkk->", alone.covariance)
        noise_floor = np.trace(data.unit_covariance) * data.noise.sum()
        outliers_need_neighbours = seek_outliers and data.valid.shape[1] <= SHORT
        width = NARROW if outliers_need_neighbours else 1
        if variance > WORTH_NEIGHBOURS**2 * noise_floor:
            width = WIDE
        indices = self._windows(data, members, width)
        if indices.shape[1] == 1:
            return [alone], outlying

        together = self._fit_together(data, alone, indices, structure)
        if outliers_need_neighbours:
            outlying = outliers.find(together, data.valid)
        return [alone, together], outlying

    def _fit_together(
        self, data: Signals, alone: WindowFit, indices: Ints, structure: Floats
    ) -> WindowFit:
        """Fit the windows `indices`, starting from what the pixels `alone` have shown.

        That fit has filled the half-sums' gaps, and measured the gains, far better than the first
        guess did. The further g that it found is divided out of the counts here. It is then added
        to the result as g × I, so that the coefficients of both fits mean the same.
        """
        data = replace(data, total=alone.total[:, 0])
        gain_column = slice(self.channels.components - 1, None)  # empty if no gain can be fitted
        gain = data.gain_of(alone.coefficients[:, 0, gain_column].sum(axis=1))
        together = windows.fit(data.without_gain(gain), indices, structure)
        together.coefficients[..., gain_column] += (gain * data.total.mean(axis=1))[indices, None]
        return together

    def _windows(self, data: Signals, members: Bools, widest: int) -> Ints:
        return neighbours.windows_in(members, data.valid, self.axes, min(widest, self.widest))
