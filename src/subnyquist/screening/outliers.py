"""Frames whose half-difference the other frames cannot predict.

Seeing moves both beams alike, so the half-difference shows errors far too small to be a spike in
the sum. The search is Rosner's: take out the worst frame, fit again, and go on while the next is
suspect, so that several outliers cannot hide one another. The steady model serves most pixels.
Where its residuals wander, the wandering model decides, for the few pixels that look suspect.
"""

from dataclasses import replace

import numpy as np
from scipy import special

from subnyquist.core.arrays import Bools, Floats
from subnyquist.demodulators.channels import Batch
from subnyquist.screening.steady import Steady, fit_steady, fluctuation
from subnyquist.screening.wander import (
    SHORT,
    Fit,
    Wander,
    fit_wander,
    glance,
    stated_variance,
)

SUSPECT = 13.0
"""The squared deviation, in σ², that earns a frame a closer look."""

CERTAIN = 1e-3
"""An outlier is certain if its chance is this much smaller than it needs to be."""

MOST_OUTLIERS = 8
LEAST_FREEDOM = 4

TRUST = 20
"""Stated errors that the residuals bear out count as this many more degrees of freedom."""


GUSTS = 6.0
"""Real seeing has gusts, so its part of the residuals is allowed this many times its variance."""

ROUGH = 20.0
"""Seeing is rough if the half-sum's steps add up to this many times its variance, in squares.
A random walk gives 6."""


def outlying_frames(steady: Steady, wander: Wander, batch: Batch, chance: float) -> Bools:
    """Which frames to leave out. `chance` is how often a sound frame may be among them."""
    outlying, certain, residual = _by_steady_model(steady, batch, chance)
    wanders, deviation = glance(wander, residual)
    frames, unresolved = batch.valid.sum(axis=1), _unresolved(steady)
    hinted = wanders & _suspect(deviation / unresolved, frames - steady.patterns.shape[1])
    # A short series cannot show whether it wanders: an outlier there must be certain, or agreed.
    doubted = outlying.any(axis=1) & np.where(frames <= SHORT, ~certain, wanders)
    if np.any(again := doubted | (hinted & ~outlying.any(axis=1))):
        found = _by_wandering_model(wander, unresolved, batch[again], chance)
        outlying[again] = found & (outlying[again] | wanders[again, None])
    return outlying


def _suspect(deviation: Floats, freedom: np.ndarray) -> Bools:
    """An outlier inflates σ, so its squared deviation cannot exceed the degrees of freedom."""
    return (deviation.max(axis=1) > np.minimum(SUSPECT, freedom / 2)) & (freedom > LEAST_FREEDOM)


def _rounds(batch: Batch) -> range:
    return range(min(MOST_OUTLIERS, batch.valid.shape[1] // 6))


def _chance(deviation: Floats, freedom: np.ndarray, explained: Floats) -> Floats:
    """Student's test. `explained` is the stated noise's share of the variance."""
    return special.fdtrc(1, np.where(explained > 2 / 3, freedom + TRUST, freedom), deviation)


def _allowance(seeing_share: Floats) -> Floats:
    return 1 + (GUSTS - 1) * seeing_share


def _is_rough(batch: Batch, used: Bools, noise: Floats) -> Bools:
    """Whether the half-sum shows frame-to-frame seeing, well above the `noise`."""
    batch = replace(batch, valid=used)
    pairs = used[:, 1:] & used[:, :-1]
    steps = np.sum(np.diff(batch.total) ** 2 * pairs, axis=1) - 4 * noise * pairs.sum(axis=1)
    return steps > ROUGH * batch.mean(fluctuation(batch) ** 2)


def _by_steady_model(model: Steady, batch: Batch, chance: float) -> tuple[Bools, Bools, Floats]:
    """The outliers, the pixels where they are certain, and the residuals of the other frames."""
    fit = fit_steady(model, batch, batch.valid)
    outlying, residual = np.zeros(batch.valid.shape, bool), fit.residual * batch.valid
    pixels, used, certain = np.arange(len(batch)), batch.valid, np.zeros(len(batch), bool)
    for _ in _rounds(batch):
        deviation = fit.deviation * used
        if not np.any(suspect := _suspect(deviation, fit.freedom)):
            break
        pixels, batch, used = pixels[suspect], batch[suspect], used[suspect]
        worst = (np.arange(len(batch)), deviation[suspect].argmax(axis=1))
        used[worst] = False
        fit = fit_steady(model, batch, used)
        # With held states, what far exceeds the stated noise is seeing that the model lacks.
        foreign = (fit.explained < 1 / 3) & (batch.noise_known and model.unresolved is None)
        foreign |= _is_rough(batch, used, fit.variance)
        deviation = fit.deviation[worst] / _allowance(np.where(foreign, 1 - fit.explained, 0))
        odds = _chance(deviation, fit.freedom, fit.explained)
        proven = odds < chance
        certain[pixels[proven]] = ((odds < CERTAIN * chance) | (fit.explained > 1 / 2))[proven]
        outlying[pixels[proven]] = (batch.valid & ~used)[proven]
        residual[pixels[proven]] = (fit.residual * used)[proven]
    return outlying, certain, residual


def _by_wandering_model(model: Wander, unresolved: Floats, batch: Batch, chance: float) -> Bools:
    outlying = np.zeros(batch.valid.shape, bool)
    pixels, readable, fit = np.arange(len(batch)), batch.valid, fit_wander(model, batch)
    for _ in _rounds(batch):
        deviation = fit.surprise / _variance(unresolved, batch, fit)
        if not np.any(suspect := _suspect(deviation, fit.freedom)):
            break
        pixels, batch, before = pixels[suspect], batch[suspect], fit[suspect]
        worst = (np.arange(len(batch)), deviation[suspect].argmax(axis=1))
        used = batch.valid.copy()
        used[worst] = False
        batch = replace(batch, valid=used)
        fit = fit_wander(model, batch)
        fall = np.maximum(before.squares_at(fit.wander) - fit.squares_at(fit.wander), 0)
        explained = stated_variance(batch) / fit.variance
        noise_share = model.noise_share[fit.wander] * (explained if batch.noise_known else 1)
        variance = _variance(unresolved, batch, fit)[worst] * _allowance(1 - noise_share)
        proven = _chance(fall / variance, fit.freedom, explained) < chance
        outlying[pixels[proven]] = readable[pixels[proven]] & ~used[proven]
    return outlying


def _unresolved(model: Steady) -> Floats:
    """How much more than their share of the fast seeing some exposures can take; at least 1."""
    if model.unresolved is None:
        return np.ones(model.patterns.shape[-1])
    strength = np.linalg.eigvalsh(model.unresolved)
    return np.maximum(strength[:, -1] / strength.mean(), 1)


def _variance(unresolved: Floats, batch: Batch, fit: Fit) -> Floats:
    """Of each frame, erring on the large side: the wandering model weights all frames alike."""
    variance = fit.variance[:, None]
    if not batch.noise_known:
        return variance * np.maximum(unresolved, batch.total)
    excess = variance - stated_variance(batch)[:, None]
    return np.maximum(batch.variance + excess * unresolved, variance)
