"""One patch during one segment of time: steps 1 to 3 in turn, and the search for outliers."""

from dataclasses import dataclass, fields
from typing import NamedTuple

import numpy as np

from subnyquist.core.arrays import Bools, Floats
from subnyquist.demodulators.channels import Batch, Channels
from subnyquist.demodulators.shared import differences, outliers, sums
from subnyquist.demodulators.shared.crosstalk import fit_crosstalk
from subnyquist.demodulators.shared.transfer import Transfer
from subnyquist.physics.efficiency import column_efficiency, is_lost

NOISY_FRAME = 6.0
"""A frame with this many times the expected variance is left out, if there are only a few."""
FAINTEST = 1e-6
"""Of the mean light, in place of a count that is not positive."""
HIGH_FLOOR = 1.3
"""Half-sums whose white level is this far above the stated noise earn a fit with that noise."""


@dataclass(frozen=True)
class Estimate:
    """Arrays have pixels first, and are in units of each pixel's mean intensity."""

    mean: Floats
    """I, Q, U, V, and last g, half the mismatch of the beams' gains."""
    covariance: Floats
    chi2: Floats
    freedom: Floats
    evidence: Floats
    """The half-difference's log-likelihood."""
    floor: Floats
    """What `variance` would be without seeing."""
    sampling: Floats
    """r / P: the modes of K̂, over the windows that measured them."""
    pixels: Floats
    """How many took part."""
    assumed: Floats
    """The share of the seeing's covariance that was assumed, because no half-sum showed it."""
    understated: Floats
    """The noise's variance as it was fitted, over the stated one; mostly 1."""
    outliers: Bools
    """(pixel, exposure)"""

    @property
    def variance(self) -> Floats:
        """Summed over Q, U and V."""
        return np.einsum("pkk->p", self.covariance[:, 1:-1, 1:-1])

    def __getitem__(self, pixels: Bools) -> "Estimate":
        return Estimate(*(getattr(self, field.name)[pixels] for field in fields(self)))


class _Fitted(NamedTuple):
    summed: sums.Sums
    found: differences.Fit
    """In units of each pixel's noise, as is `plain`."""
    plain: Floats
    """What least squares gives."""
    assumed: float

    @property
    def evidence(self) -> Floats:
        """A member's share of its window's."""
        evidence, freedom = self.shares(self.found.evidence), self.shares(self.found.freedom)
        return evidence - freedom * np.log(self.summed.noise) / 2

    def shares(self, of_windows: Floats) -> Floats:
        members = self.summed.seeing.members
        return np.repeat(of_windows / members, members)


def separates(design: Floats) -> bool:
    """Whether the columns of `design` can be told apart."""
    return not is_lost(column_efficiency(design.T @ design / len(design))).any()


def solve(
    channels: Channels,
    frames: np.ndarray,
    response: Transfer,
    batch: Batch,
    intensity: Floats,
    members: int,
    reject_outliers: bool,
) -> Estimate:
    """The estimate from a `batch` that holds only these `frames`; its `outliers` are those too.

    Each run of `members` rows is a window of neighbours.
    """
    design = channels.design[frames]
    if separates(both := np.column_stack([design, np.ones(len(design))])):
        design = both  # the constant column measures g
    noise, scale, valid = _noise_model(batch)
    weighted = design / scale[:, None]

    def fit_with(noise: Floats) -> _Fitted:
        modelled_on = None if batch.noise_known else intensity
        summed = sums.measure(batch.total, valid, noise, modelled_on, members)
        values = batch.difference / np.outer(np.sqrt(summed.noise), scale)
        data = differences.Differences(values, valid, weighted, batch.noise_known, members)
        found, assumed = fit_crosstalk(data, summed.seeing, response, scale)
        return _Fitted(summed, found, data.plain, assumed)

    fitted, understated = fit_with(noise), 1.0
    doubted = batch.noise_known and members == 1
    if doubted and (floor := sums.white_level(fitted.summed.centred)) > HIGH_FLOOR:
        noisier = fit_with(noise * floor)
        if noisier.evidence.mean() > fitted.evidence.mean() + 1:
            fitted, understated = noisier, floor

    mean, covariance = _stokes(channels, frames, response, fitted)
    unit_errors = np.diag(np.linalg.inv(weighted.T @ weighted))[: channels.components - 1]
    outlying = np.zeros_like(valid)
    if reject_outliers:
        outlying = outliers.find(fitted.summed, fitted.found, valid) & valid
    everyone = np.ones(len(batch))
    return Estimate(
        mean,
        covariance,
        fitted.shares(fitted.found.chi2),
        fitted.shares(fitted.found.freedom),
        fitted.evidence,
        floor=unit_errors.sum() * fitted.summed.noise,
        sampling=len(fitted.summed.seeing.power) * members / len(batch) * everyone,
        pixels=len(batch) * everyone,
        assumed=fitted.assumed * everyone,
        understated=understated * everyone,
        outliers=outlying,
    )


def _stokes(
    channels: Channels, frames: np.ndarray, response: Transfer, fitted: _Fitted
) -> tuple[Floats, Floats]:
    """I from the half-sum, and Q, U, V and g from the half-difference; and their covariance."""
    found, noise = fitted.found, fitted.summed.noise
    size, polarized = channels.components + 1, slice(1, 1 + found.coefficients.shape[1])
    mean, covariance = np.zeros((len(noise), size)), np.zeros((len(noise), size, size))
    mean[:, 0], covariance[:, 0, 0] = _intensity(fitted.summed, response)
    mean[:, polarized] = found.coefficients * np.sqrt(noise)[:, None]
    covariance[:, polarized, polarized] = found.covariance * noise[:, None, None]
    if channels.leaks:
        # The leak's mean has an error, and it fluctuates as much as least squares' error shows.
        rows = channels.sum_mean[frames, 1:]
        crosstalk = (fitted.plain - found.coefficients)[:, : rows.shape[1]]
        covariance[:, 0, 0] += covariance[:, 1:-1, 1:-1] @ rows.mean(axis=0) @ rows.mean(axis=0)
        covariance[:, 0, 0] += noise * np.mean(crosstalk**2, axis=1) * rows.var(axis=0).mean()
    return mean, covariance


def _noise_model(batch: Batch) -> tuple[Floats, Floats, Bools]:
    """The variance as a pixel's variance × a frame's scale², and the frames that this fits.

    A frame that is noisy only because it is bright must stay: without it the mean is too low.
    Errors may grow as fast as the light does.
    """
    variance, valid = batch.variance, batch.valid
    if np.all(variance == variance[:, :1]):
        return variance[:, 0], np.ones(valid.shape[1]), valid
    typical = np.exp(np.mean(np.log(variance), axis=1, where=valid))[:, None]
    by_frame = np.exp(np.mean(np.log(variance / typical), axis=0, where=valid))
    light = np.maximum(batch.total, FAINTEST)
    brighter = light / np.exp(np.mean(np.log(light), axis=1, where=valid))[:, None]
    noisy = variance > NOISY_FRAME * typical * by_frame * np.maximum(brighter, 1) ** 2
    valid = valid & ~(noisy & (noisy.mean(axis=1, keepdims=True) < 0.25))
    by_frame /= by_frame.mean()
    return np.mean(variance / by_frame, axis=1, where=valid), np.sqrt(by_frame), valid


def _intensity(summed: sums.Sums, response: Transfer) -> tuple[Floats, Floats]:
    """I and its variance: the frames' mean, less what the seeing between them makes it differ."""
    mean = summed.filled.mean(axis=1)
    offset = summed.filled @ response.wiener[0].mean(axis=0)
    unresolved = response.unresolved[0, 0].mean() / response.roughness
    if unresolved < 1e-10:
        return mean - offset, summed.mean_variance
    roughness = np.sum(np.diff(summed.filled, 2, axis=1) ** 2, axis=1)
    roughness = np.maximum(roughness - 6 * (summed.filled.shape[1] - 2) * summed.noise, 0)
    return mean - offset, summed.mean_variance + unresolved * roughness
