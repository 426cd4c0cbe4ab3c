"""A close look at a few short *runs* of a series' frames, on several pixels together.

This finds the wrong states that `sequence.py` cannot: in a short burst, near an end, after many
frames were lost at once, in a single frame, or throughout. A run allows only the simplest model:

    half-difference = half-sum × (A p + g)

A is the modulation, p = (Q, U, V) / I, and g is half the mismatch of the beams' gains. Each pixel
has its own p and g, and the pixels' χ² are added up in counts².
"""

import numpy as np
from scipy import special

from subnyquist.core.arrays import Floats, Ints
from subnyquist.demodulators.channels import Batch, Channels
from subnyquist.demodulators.faults import SUSPICION
from subnyquist.demodulators.regression import misfit
from subnyquist.screening.hypotheses import LONGEST_SLIP, RIDGE, SLIPS, continued

RUN = 16
"""A run has this many frames, unless the series is shorter."""
OVERLAP = 4
"""Each frame lies in this many runs."""
POOR_RUNS = 4
"""Besides the first run and the last, this many are examined that fit the stated sequence badly."""

LEAST_FALL = 72
"""Another sequence is believed if (stated χ² − its χ²) / (its χ² / its residuals) is above this."""
LEAST_RESIDUALS = 3
"""No sequence is tried that leaves fewer residuals than this in a pixel, as χ² is then erratic."""
MODULATED = 10
"""Light counts as modulated if its half-difference has this many times the half-sum's variance.

Noise alone gives up to 4 times, in the pixels that swing most among a million of 12 frames.
"""


def first_wrong_frame(channels: Channels, batch: Batch, intensity: Floats) -> int | None:
    """Where another sequence departs from the stated one, if it fits far better.

    `intensity` (pixel,) is each pixel's unit in the `batch`.
    """
    exposures = channels.timing.exposures
    if exposures < 2 * channels.components:
        return None
    last = max(exposures - RUN, 0)
    starts = np.append(np.arange(0, last, RUN // OVERLAP), last)
    runs = starts[:, None] + np.arange(min(RUN, exposures))
    stated, stated_residuals = _fit(channels, batch, intensity, runs, runs)
    poor = np.flatnonzero(stated > stated.max() / 2)[:POOR_RUNS]

    for run in np.unique([0, *poor, len(runs) - 1]):
        frames = runs[run]
        others = _other_sequences(frames, is_last=starts[run] == last)
        chi2, residuals = _fit(channels, batch, intensity, frames[None], others)
        fall = (stated[run] / chi2 - 1) * residuals
        # Leaving frames out lowers χ² by itself, so only a short slip may run past the end.
        fall[residuals < max(stated_residuals[run] - SLIPS.max(), LEAST_RESIDUALS)] = 0
        if fall.max() > LEAST_FALL:
            return int(frames[np.argmax(others[fall.argmax()] != frames)])
    apart = np.s_[::OVERLAP]
    stated_fit = stated[apart], stated_residuals[apart]
    return 0 if _is_unrelated(channels, batch, intensity, runs[apart], stated_fit) else None


def _is_unrelated(
    channels: Channels,
    batch: Batch,
    intensity: Floats,
    runs: Ints,
    stated_fit: tuple[Floats, Floats],
) -> bool:
    """Whether the light is modulated, but not at all as stated, as if the table were another one.

    The stated states then explain no more of the half-difference than chance would. So it is with
    unpolarized light too, but there the half-difference varies no more than the half-sum does.
    The `runs` (run, frame) follow one another, and only the last two may overlap. Each has its own
    p, as the polarization may change. `stated_fit` is what `_fit` gave for them.
    """
    chi2, residuals = stated_fit
    unmodulated, _ = _fit(channels, batch, intensity, runs, 0 * runs)  # one state throughout
    freedom = residuals.clip(0).sum()
    if freedom < RUN / 2:
        return False
    unknowns = (channels.components - 1) * np.count_nonzero(residuals > 0)
    scatter = chi2.sum() / freedom
    ratio = (unmodulated - chi2).sum() / unknowns / scatter
    of_sum = (np.var(batch.total, axis=1, where=batch.valid) + RIDGE) @ intensity**2
    return special.fdtrc(unknowns, freedom, ratio) > SUSPICION and scatter > MODULATED * of_sum


def _other_sequences(frames: Ints, is_last: bool) -> Ints:
    """(hypothesis, frame): the exposure whose state each frame has, for a fault at each place."""
    place = frames[:, None]
    slipped = [frames + slip * (frames >= place) for slip in (-1, *range(1, LONGEST_SLIP + 1))]
    stopped = [np.minimum(frames, place)] if is_last else []
    late_once = frames - (frames == place)
    swapped = late_once + (frames == place - 1)
    return np.vstack([*slipped, *stopped, late_once, swapped])


def _fit(
    channels: Channels, batch: Batch, intensity: Floats, frames: Ints, exposures: Ints
) -> tuple[Floats, Floats]:
    """χ² (hypothesis,) if the `frames` have the states of these `exposures` (hypothesis, frame).

    Also how many residuals most pixels then have. A frame that is moved past the end of the known
    modulation is left out.
    """
    rows = continued(channels)[exposures]
    is_known = np.isfinite(rows[..., :1])
    model = np.nan_to_num(rows) * batch.total[:, frames, None]
    data = is_known * batch.difference[:, frames, None]
    columns = np.concatenate([model, data], axis=-1)  # (pixel, hypothesis, frame, column)
    # `RIDGE` keeps rounding errors from deciding between sequences that both fit perfectly.
    chi2 = misfit(columns.mT @ columns).chi2 + RIDGE
    used = np.sum(is_known[..., 0] & batch.valid[:, frames], axis=-1)
    return intensity**2 @ chi2, np.median(used, axis=0) - channels.components
