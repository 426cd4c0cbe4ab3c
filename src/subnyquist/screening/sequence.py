"""Counts that follow another sequence of states than the stated one.

We compare the stated sequence with these hypotheses, under the model of `hypotheses.py`:

- a slip: frames were lost, or one came twice, so that all later frames have the wrong rows;
- the exposures were shorter than the number of frames implies;
- the cycle has another length;
- the modulator stopped.

The noise is taken as unknown, so each has the deviance

    −2 ln L = freedom × ln χ² + ln|C| + ln(|Xᵀ C⁻¹ X| / |Xᵀ X|)

where X holds the model's columns, and C is the errors' covariance. The *evidence* for a hypothesis
is how far its deviance lies below that of the stated sequence.

Image motion along a second axis makes the polarization drift, which plain least squares would take
for a slip. So the polarization may walk at random: C_ij = δ_ij + τ min(i, j) A_i·A_j, with the τ
that fits best. That is slow, so plain least squares (τ = 0) first picks the pixels that need it.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import special

from subnyquist.core.arrays import Floats, Ints, outer
from subnyquist.core.blocks import in_parts
from subnyquist.demodulators.channels import Batch, Channels
from subnyquist.demodulators.faults import FALSE_ALARM
from subnyquist.demodulators.flags import Flag
from subnyquist.screening.hypotheses import (
    PLACES,
    RIDGE,
    SLIPS,
    Stretch,
    Walk,
    columns_of,
    cycle_chi2,
    pivots,
    plain_chi2,
    stretches,
)

LEAST_FRAMES = 12
"""The model has 7 unknowns. With fewer frames, too little freedom is left to tell anything."""

WALK_STRENGTHS = np.array([0, 0.03, 0.3, 3, 30, 500])
"""The values of τ that are tried."""
USUAL_WALK_STRENGTH = 3
"""The τ at which a slip's place is sought."""

LEAST_RUN = 4
"""The frames that are needed before and after the place where the modulator may have stopped."""
FORWARDS = slice(None)
BACKWARDS = slice(None, None, -1)
PIXELS_AT_ONCE = 256
"""So many keep the work within the processor's cache."""


def sequence_faults(channels: Channels, batch: Batch) -> tuple[Ints, Ints]:
    """Which pixels' counts follow another sequence than the stated one, and from where.

    Returns each one's flag (`FRAMES_SHIFTED`, `OUT_OF_STEP` or 0), and its first wrong frame.
    """
    flag, place = np.zeros((2, len(batch)), int)
    if not batch.noise_known:  # allow for photon noise, of which a frame with no light has none
        batch = batch.keeping(batch.valid & (batch.total != 0))
        batch = replace(batch, variance=batch.variance * batch.photon_noise)
    for stretch in stretches(channels):
        part = batch[:, stretch.start + stretch.frames]
        undecided = np.flatnonzero((part.valid.sum(axis=1) >= LEAST_FRAMES) & (flag == 0))
        for pixels in in_parts(undecided, PIXELS_AT_ONCE):
            flag[pixels], place[pixels] = _judge(stretch, part[pixels])
    return flag, place


def _judge(stretch: Stretch, batch: Batch) -> tuple[Ints, Ints]:
    """What `sequence_faults` returns, for one stretch."""
    # A wrong hypothesis gains by luck at most what its S and b can take from the noise.
    decisive = special.chdtri(2 * stretch.design.shape[1], FALSE_ALARM)
    plain_for_slip, for_other, place = _plain_evidence(stretch, batch)
    is_suspect = np.maximum(plain_for_slip, for_other) > decisive / 2

    if stretch.other_cycles or is_suspect.any():
        stated = _deviances(stretch, batch, stretch.walk())
        for_walk = stated[:, 0] - stated.min(axis=1)
        for_other -= for_walk
        # In a cycle, a walk can also hide a slip from plain least squares.
        is_suspect |= bool(stretch.other_cycles) & (for_walk > decisive / 2)

    for_slip, slip_place = np.zeros((2, len(batch)))
    if is_suspect.any():
        for_slip[is_suspect], slip_place[is_suspect] = _best_slip(
            stretch, batch[is_suspect], decisive
        )
    slip_wins = for_slip > for_other
    is_shifted = slip_wins & (slip_place < len(stretch.frames) / PLACES) & (stretch.start == 0)
    flag = np.where(is_shifted, Flag.FRAMES_SHIFTED, Flag.OUT_OF_STEP)
    place = stretch.start + np.where(slip_wins, slip_place, place) * ~is_shifted
    return flag * (np.maximum(for_slip, for_other) > decisive), place


# Plain least squares


def _plain_evidence(stretch: Stretch, batch: Batch) -> tuple[Floats, Floats, Ints]:
    """The evidence (pixel,) at τ = 0 for the best slip, and for the best other hypothesis.

    Also the frame at which that other one begins, which is 0 unless the modulator stopped.
    """
    slipped = stretch.designs()
    designs = np.stack([*slipped, *stretch.shorter_designs])
    deviance = _plain_deviance(plain_chi2(designs, batch), stretch, batch)
    stated, of_slips, of_shorter = np.split(deviance, [1, len(slipped)], axis=1)

    stopped_chi2, stop = _stopped_chi2(stretch, batch)
    others = [_plain_deviance(stopped_chi2[:, None], stretch, batch), of_shorter]
    if stretch.other_cycles:
        # Each further coefficient costs ln(frames), by Schwarz's criterion.
        further = np.maximum(2 * (np.array(stretch.other_cycles) - designs.shape[-1]) - 1, 0)
        of_cycles = _plain_deviance(cycle_chi2(stretch, batch), stretch, batch)
        others.append(of_cycles + further * np.log(len(stretch.frames)))
    for_others = stated - np.hstack(others)
    place = np.where(for_others.argmax(axis=1) == 0, stop, 0)
    return np.max(stated - of_slips, axis=1), for_others.max(axis=1), place


def _plain_deviance(chi2: Floats, stretch: Stretch, batch: Batch) -> Floats:
    """freedom × ln χ², for `chi2` (pixel, hypothesis)."""
    unknowns = 2 * stretch.design.shape[1] + 1
    freedom = batch.valid.sum(axis=1, keepdims=True) - unknowns
    return freedom * np.log(np.maximum(chi2, RIDGE))


def _stopped_chi2(stretch: Stretch, batch: Batch) -> tuple[Floats, Ints]:
    """χ² (pixel,) if the modulator stayed in one state from some frame on, and that frame.

    The frame divides the normalised half-difference into the two runs whose variances are likeliest
    to differ. χ² is infinite unless the second run has under a quarter of the first's variance.
    """
    signal = batch.difference / np.where(batch.total > 0, batch.total, 1)
    moments = np.cumsum([batch.valid, signal, signal**2], axis=-1)
    # Each of these is (run, pixel, frame), for the run up to the frame and the run after it.
    count, total, squares = np.stack([moments, moments[..., -1:] - moments], axis=1)
    count = np.maximum(count, 1)
    variance = np.maximum(squares - total**2 / count, RIDGE) / count
    is_possible = (count.min(axis=0) >= LEAST_RUN) & (variance[1] < variance[0] / 4)
    deviance = np.where(is_possible, np.sum(count * np.log(variance), axis=0), np.inf)
    stop = deviance.argmin(axis=1) + 1

    chi2 = np.full(len(batch), np.inf)
    falls_still = is_possible.any(axis=1)
    design = stretch.design_of(np.minimum(stretch.frames, stop[falls_still, None]))
    columns = columns_of(design, batch[falls_still])
    chi2[falls_still] = pivots(columns.mT @ columns)[:, -1]
    return chi2, stop


# A slip, under a random walk


def _best_slip(stretch: Stretch, batch: Batch, decisive: float) -> tuple[Floats, Ints]:
    """The evidence (pixel,) for the likeliest slip, and the first frame after it."""
    slips, places = _candidate_slips(stretch, batch)
    evidence = [
        _slip_evidence(stretch, batch, slip, place, [stretch.walk()])
        for slip, place in zip(slips, places, strict=True)
    ]
    # Choosing a place has cost ln(frames) twice over, and the first frame needs no choice.
    best = np.argmax(evidence - 2 * np.log(len(stretch.frames)) * np.sign(places), axis=0)
    for_best = np.choose(best, evidence)
    place = np.choose(best, places)

    # Where that leaves a doubt, walks along a line decide, since they can hide less.
    is_doubtful = (for_best > 0) & (for_best < decisive)
    if is_doubtful.any():
        for_best[is_doubtful] = _slip_evidence(
            stretch,
            batch[is_doubtful],
            slips[best[is_doubtful]],
            place[is_doubtful],
            stretch.walks(),
        )
    return for_best, place


def _candidate_slips(stretch: Stretch, batch: Batch) -> tuple[Ints, list[Ints]]:
    """Each of the `SLIPS` twice, and for each a place (pixel,) at which to try it.

    One place is where the frames before it, as they are, and those after it, moved, fit best. The
    other is the first frame; or, since no cycle shows a slip there, the next best place.
    """
    before = _running_chi2(stretch, batch, 0, FORWARDS)
    places = []
    for slip in SLIPS:
        after = _running_chi2(stretch, batch, slip, BACKWARDS)
        chi2 = before[:, :-1] + after[:, 1:]
        best = chi2.argmin(axis=1) + 1
        chi2[np.abs(stretch.frames[1:] - best[:, None]) < PLACES / 2] = np.inf
        next_best = chi2.argmin(axis=1) + 1
        places += [next_best if stretch.other_cycles else np.zeros_like(best), best]
    return np.repeat(SLIPS, 2), places


def _running_chi2(stretch: Stretch, batch: Batch, slip: int, order: slice) -> Floats:
    """χ² (pixel, frame) of the frames up to each one, taken in this `order`, after a `slip`.

    Whitening by a Cholesky factor mixes each frame only with those before it. So the Gram matrices
    of all the runs are cumulative sums.
    """
    power, basis = stretch.walk()
    covariance = basis * (1 + USUAL_WALK_STRENGTH * power) @ basis.T
    whitening = np.linalg.inv(np.linalg.cholesky(covariance[order, order]))
    white = whitening @ columns_of(stretch.design_of(stretch.frames + slip), batch)[:, order]
    return pivots(np.cumsum(outer(white), axis=1))[:, order, -1]


def _slip_evidence(
    stretch: Stretch,
    batch: Batch,
    slip: Ints,
    place: Ints,
    walks: Sequence[Walk],
) -> Floats:
    """The evidence (pixel,) that `slip` frames were lost before the frame `place`.

    The frames are fitted where they are, and moved to where the slip puts them, each time under the
    best of the `walks`. A doubled frame, and those that would leave the stretch, count in neither.
    """
    exposures = stretch.exposures_after(slip, place)
    is_new = np.diff(exposures, prepend=-1) > 0
    stated = batch.keeping(batch.valid & is_new & (exposures < len(stretch.frames)))

    def least_deviance(frames: Batch) -> Floats:
        return np.hstack([_deviances(stretch, frames, walk) for walk in walks]).min(axis=1)

    return least_deviance(stated) - least_deviance(_moved(stated, exposures))


def _moved(batch: Batch, exposures: Ints) -> Batch:
    """With each valid frame at its place in `exposures` (pixel, frame)."""
    pixel, frame = np.nonzero(batch.valid)
    origin = np.full_like(exposures, -1)
    origin[pixel, exposures[pixel, frame]] = frame
    return batch[np.arange(len(batch))[:, None], origin].keeping(origin >= 0)


def _deviances(stretch: Stretch, batch: Batch, walk: Walk) -> Floats:
    """The deviance (pixel, τ) of the stated sequence.

    In the walk's eigenbasis, C is diagonal for every τ. A missing frame gets a column of its own,
    which fits it whatever it holds. So all pixels share one C, and those with equally many gaps are
    fitted together.
    """
    power, basis = walk
    variances = 1 + np.outer(WALK_STRENGTHS, power)
    rotated = np.tensordot(columns_of(stretch.design_of(stretch.frames), batch), basis, (1, 0))
    missing = np.sum(~batch.valid, axis=1)
    chi2, log_volume = np.empty((2, len(batch), len(WALK_STRENGTHS)))
    for count in np.unique(missing):
        pixels = missing == count
        gaps = np.nonzero(~batch.valid[pixels])[1].reshape(pixels.sum(), count)
        columns = np.hstack([basis[gaps], rotated[pixels]])
        squares = pivots(np.stack([columns / each @ columns.mT for each in variances], axis=1))
        chi2[pixels] = squares[..., -1]
        log_volume[pixels] = np.log(squares[..., :-1]).sum(axis=-1)  # ln|Xᵀ C⁻¹ X|
    log_determinant = np.log(variances).sum(axis=1)
    return _plain_deviance(chi2, stretch, batch) + log_determinant + log_volume - log_volume[:, :1]
