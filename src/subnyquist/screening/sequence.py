"""Counts that follow another sequence of states than the stated one.

We compare the stated sequence with these rivals, under the model of `hypotheses.py`:

- a *slip*: frames were lost, or one came twice, so that all later frames have the wrong states;
- the exposures were shorter than all the steps over the frames, as when a series was cut short;
- the cycle has another length;
- the modulator stopped.

The noise is taken as unknown. Each sequence is scored by its restricted likelihood L, which has the
model's coefficients integrated out. Its *deviance* is

    −2 ln L = (frames − coefficients) × ln χ² + ln|C| + ln(|Xᵀ C⁻¹ X| / |Xᵀ X|)

where X holds the model's columns A, A u and the half-sum, and C is the errors' covariance in units
of the noise. The *evidence* for a rival is how far its deviance lies below that of the stated
sequence.

Image motion along a second axis makes the polarization drift, which plain least squares would take
for a slip. So the polarization may follow a random *walk*:

    C_ij = δ_ij + τ min(i, j) A_i·A_j

Here the entries of A are scaled to an rms of 1, so τ is the variance that one step of the walk in
Q, U or V gives the half-difference, over the noise's. The τ that fits best is taken. That is slow,
so plain least squares (τ = 0) first picks the pixels that need it.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import special

from subnyquist.core.arrays import Floats, Ints, outer
from subnyquist.core.blocks import in_parts
from subnyquist.demodulators import gaps
from subnyquist.demodulators.channels import Batch, Channels
from subnyquist.demodulators.faults import FALSE_ALARM
from subnyquist.demodulators.flags import Flag
from subnyquist.demodulators.gaussian.double_ratio import fit_light
from subnyquist.demodulators.regression import misfit
from subnyquist.screening.hypotheses import (
    PLACES,
    RIDGE,
    SLIPS,
    Stretch,
    Walk,
    columns_of,
    cycle_chi2,
    exposures_after,
    other_cycles,
    plain_chi2,
    stretches,
)

LEAST_FRAMES = 12
"""The model has 7 coefficients. Fewer frames than this leave too few residuals to tell anything."""

WALK_STRENGTHS = np.array([0, 0.03, 0.3, 3, 30, 500])
"""These values of τ are tried: none, and then about one a decade. The first must be 0."""
USUAL_WALK_STRENGTH = 3
"""A slip's place is sought at this one τ, from the middle of those."""

LEAST_RUN = 4
"""The fewest frames on either side of a stop, and between two places that count as different."""
PIXELS_AT_ONCE = 256
"""This many pixels are judged at once, which keeps the work within the processor's cache."""


def sequence_faults(channels: Channels, batch: Batch) -> Ints:
    """Which pixels' counts follow another sequence than the stated one, and from where.

    Returns three rows, with a value for each pixel:

    - the flag: `FRAMES_SHIFTED` for a slip at the start of the series, `OUT_OF_STEP` for any other
      fault, or 0;
    - the first frame that is wrong;
    - how many frames were lost there, or −1 for a frame too many. This is 0 unless a slip is the
      best rival, and its evidence exceeds `Stretch.cost_of_place`. That may be too weak for a flag.
    """
    found = np.zeros((3, len(batch)), int)
    if channels.timing.exposures < LEAST_FRAMES:
        return found
    if not batch.noise_known:
        # The noise may be that of photons. Then bright frames are noisier, and a frame that counted
        # nothing would fit every sequence exactly.
        batch = batch.keeping(batch.valid & (batch.total != 0))
        batch = replace(batch, variance=batch.variance * batch.photon_noise)
    # Unequal gains let polarization into the half-sum, where the model would take it for seeing.
    batch = replace(batch, total=fit_light(channels, batch)[0])
    for stretch in stretches(channels):
        part = batch[:, stretch.start + stretch.frames]
        undecided = np.flatnonzero((part.frame_count >= LEAST_FRAMES) & (found[0] == 0))
        for pixels in in_parts(undecided, PIXELS_AT_ONCE):
            flag, place, slip = _judge(stretch, part[pixels])
            has_fault = (flag != 0) | (slip != 0)
            found[:, pixels] = np.where(has_fault, (flag, place, slip), found[:, pixels])
    return found


def _judge(stretch: Stretch, batch: Batch) -> tuple[Ints, Ints, Ints]:
    """What `sequence_faults` returns, for one stretch."""
    # A rival has other columns for S and b, 6 in all. If the stated sequence is true, they can fit
    # only noise, which lowers the deviance by no more than a χ² with that many degrees of freedom.
    # The evidence is decisive where such a χ² is rarer than `FALSE_ALARM`, from 28 up. Half as much
    # is enough to send a pixel on to the slow test. This holds for one rival, and we take the best
    # of many, so the rate of false alarms is not `FALSE_ALARM`: docs/flags.md has the measured one.
    decisive = special.chdtri(2 * stretch.design.shape[1], FALSE_ALARM)
    plain_slip_evidence, other_evidence, other_place = _plain_evidence(stretch, batch)
    is_suspect = np.maximum(plain_slip_evidence, other_evidence) > decisive / 2

    if stretch.cycle or is_suspect.any():
        stated = _deviances(stretch, batch, stretch.walk())
        walk_evidence = stated[:, 0] - stated.min(axis=1)
        # The rivals other than a slip are fitted with no walk, and must still beat the stated
        # sequence with its best one. That errs on the side of raising no flag.
        other_evidence -= walk_evidence
        # In a cycle, a slip looks like a step in the polarization, and so calls for a walk.
        is_suspect |= (stretch.cycle > 0) & (walk_evidence > decisive / 2)

    best_slip = np.zeros((3, len(batch)))
    if is_suspect.any():
        best_slip[:, is_suspect] = _best_slip(stretch, batch[is_suspect], decisive)
    slip_evidence, slip, slip_place = best_slip

    slip_wins = slip_evidence > other_evidence
    place = stretch.start + np.where(slip_wins, slip_place, other_place)
    # A slip within the first eighth of the first stretch counts as a shift of the whole series.
    is_shifted = slip_wins & (place < len(stretch.frames) / PLACES)
    flag = np.where(is_shifted, Flag.FRAMES_SHIFTED, Flag.OUT_OF_STEP)
    flag *= np.maximum(slip_evidence, other_evidence) > decisive
    return flag, place, slip.astype(int) * (slip_wins & (slip_evidence > stretch.cost_of_place))


# Plain least squares


def _plain_evidence(stretch: Stretch, batch: Batch) -> tuple[Floats, Floats, Ints]:
    """The evidence (pixel,) at τ = 0 for the best slip, and for the best other hypothesis.

    Also the frame at which that other one begins, which is 0 unless the modulator stopped.
    """
    slipped = stretch.designs()
    designs = np.stack([*slipped, *stretch.shorter_designs])
    deviance = _scatter_term(plain_chi2(designs, batch), stretch, batch)
    stated, of_slips, of_shorter = np.split(deviance, [1, len(slipped)], axis=1)

    stopped_chi2, stop = _stopped_chi2(stretch, batch)
    others = [_scatter_term(stopped_chi2[:, None], stretch, batch), of_shorter]
    if stretch.cycle:
        # Another cycle has two coefficients for each of its states, where the stated one has two
        # for each of Q, U and V, and g. Each further one costs ln(frames), by Schwarz's criterion.
        further = np.maximum(2 * (other_cycles(stretch.cycle) - designs.shape[-1]) - 1, 0)
        of_cycles = _scatter_term(cycle_chi2(stretch, batch), stretch, batch)
        others.append(of_cycles + further * np.log(len(stretch.frames)))
    evidence = stated - np.hstack(others)
    place = (stop + 1) * (evidence.argmax(axis=1) == 0)
    return np.max(stated - of_slips, axis=1), evidence.max(axis=1), place


def _scatter_term(chi2: Floats, stretch: Stretch, batch: Batch) -> Floats:
    """The deviance's first term, for `chi2` (pixel, hypothesis). At τ = 0 it is the only one."""
    unknowns = 2 * stretch.design.shape[1] + 1
    freedom = batch.valid.sum(axis=1, keepdims=True) - unknowns
    return freedom * np.log(np.maximum(chi2, RIDGE))


def _stopped_chi2(stretch: Stretch, batch: Batch) -> tuple[Floats, Ints]:
    """χ² (pixel,) if the modulator stayed in one state from some frame on, and that frame.

    After a stop, half-difference / half-sum hardly varies. So the frame is the one that divides
    this signal into two runs, of n₁ and n₂ frames with the variances v₁ and v₂, for which

        n₁ ln v₁ + n₂ ln v₂

    is least. Only frames with v₂ < v₁ / 4 are considered, and χ² is infinite if there is none.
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
    may_have_stopped = is_possible.any(axis=1)
    design = stretch.design_of(np.minimum(stretch.frames, stop[may_have_stopped, None]))
    columns = columns_of(design, batch[may_have_stopped])
    chi2[may_have_stopped] = misfit(columns.mT @ columns).chi2
    return chi2, stop


# A slip, under a random walk


def _best_slip(stretch: Stretch, batch: Batch, decisive: float) -> tuple[Floats, Ints, Ints]:
    """For each pixel: the evidence for its likeliest slip, that slip, and the frame after it."""
    slips, places = _candidate_slips(stretch, batch)
    evidence = [
        _slip_evidence(stretch, batch, slip, place, [stretch.walk()])
        for slip, place in zip(slips, places, strict=True)
    ]
    # In the choice among them, a slip whose place was fitted is charged for that freedom, and one
    # at frame 0 is not. The evidence that is returned has no such charge.
    best = np.argmax(evidence - stretch.cost_of_place * np.greater(places, 0), axis=0)
    best_evidence = np.choose(best, evidence)
    place = np.choose(best, places)

    # A walk that may go any way in (Q, U, V) can imitate much of a slip. One that keeps to a line
    # there cannot. Such walks are slow to try, so they settle only the doubtful cases.
    is_doubtful = (best_evidence > 0) & (best_evidence < decisive)
    if is_doubtful.any():
        best_evidence[is_doubtful] = _slip_evidence(
            stretch,
            batch[is_doubtful],
            slips[best[is_doubtful]],
            place[is_doubtful],
            stretch.walks(),
        )
    return best_evidence, slips[best], place


def _candidate_slips(stretch: Stretch, batch: Batch) -> tuple[Ints, list[Ints]]:
    """The slips (candidate,) that are worth a full fit, and for each its place (pixel,).

    Each of the `SLIPS` is tried at two places. One gives the least χ² in one fit of the frames
    before it, with their stated states, and of the later frames, with the slipped ones. For speed,
    the walks of those two runs are taken as independent, so that their Gram matrices simply add.

    The other is frame 0. But a cycle that is shifted as a whole fits just as well with another S,
    so for a cycle the other place is the second best, at least `LEAST_RUN` frames from the first.
    """
    before = _running_gram(stretch, batch, 0, step=1)
    places = []
    for slip in SLIPS:
        after = _running_gram(stretch, batch, slip, step=-1)
        chi2 = misfit(before[:, :-1] + after[:, 1:]).chi2
        best = chi2.argmin(axis=1) + 1
        chi2[np.abs(stretch.frames[1:] - best[:, None]) < LEAST_RUN] = np.inf
        next_best = chi2.argmin(axis=1) + 1
        places += [next_best if stretch.cycle else np.zeros_like(best), best]
    return np.repeat(SLIPS, 2), places


def _running_gram(stretch: Stretch, batch: Batch, slip: int, step: int) -> Floats:
    """The Gram matrix (pixel, frame, column, column) of every run of frames that starts at one end.

    All the frames are given the states that this `slip` leads to.
    With a `step` of 1, the runs reach from the first frame to each frame. With −1, they reach from
    each frame to the last. Whitening by a Cholesky factor mixes each frame only with those before
    it in the run. So the Gram matrices of all the runs are cumulative sums.
    """
    power, basis = stretch.walk()
    covariance = basis * (1 + USUAL_WALK_STRENGTH * power) @ basis.T
    whitening = np.linalg.inv(np.linalg.cholesky(covariance[::step, ::step]))
    white = whitening @ columns_of(stretch.design_of(stretch.frames + slip), batch)[:, ::step]
    return np.cumsum(outer(white), axis=1)[:, ::step]


def _slip_evidence(
    stretch: Stretch,
    batch: Batch,
    slip: Ints,
    place: Ints,
    walks: Sequence[Walk],
) -> Floats:
    """The evidence (pixel,) that `slip` frames were lost before the frame `place`.

    The frames are fitted where they are, and moved to where the slip puts them, each time under the
    best of the `walks`.
    """
    stated, moved = before_and_after(batch, slip, place)

    def least_deviance(frames: Batch) -> Floats:
        return np.hstack([_deviances(stretch, frames, walk) for walk in walks]).min(axis=1)

    return least_deviance(stated) - least_deviance(moved)


def before_and_after(batch: Batch, slip: Ints, place: Ints) -> tuple[Batch, Batch]:
    """The frames where they are, and where they belong if `slip` were lost before frame `place`.

    A doubled frame, and those that would move past the end, are left out of both.
    """
    frames = batch.valid.shape[1]
    exposures = exposures_after(frames, slip, place)
    is_new = np.diff(exposures, prepend=-1) > 0
    batch = batch.keeping(batch.valid & is_new & (exposures < frames))
    pixel, frame = np.nonzero(batch.valid)
    # `origin` (pixel, exposure) is the frame that shows each exposure, or −1 if none does.
    origin = np.full_like(exposures, -1)
    origin[pixel, exposures[pixel, frame]] = frame
    return batch, batch[np.arange(len(batch))[:, None], origin].keeping(origin >= 0)


def _deviances(stretch: Stretch, batch: Batch, walk: Walk) -> Floats:
    """The deviance (pixel, τ) of the `batch`, with the stated rows and under the `walk`.

    In the walk's eigenbasis, C is diagonal for every τ. A missing frame gets a column of its own,
    which fits it whatever it holds. So all pixels share one C, and those with equally many gaps are
    fitted together.
    """
    power, basis = walk
    variances = 1 + np.outer(WALK_STRENGTHS, power)
    rotated = np.tensordot(columns_of(stretch.design_of(stretch.frames), batch), basis, (1, 0))
    chi2, log_volume = np.empty((2, len(batch), len(WALK_STRENGTHS)))
    for pixels, missing in gaps.grouped(batch.valid):
        columns = np.hstack([basis[missing], rotated[pixels]])
        grams = np.stack([columns / each @ columns.mT for each in variances], axis=1)
        chi2[pixels], pivots = misfit(grams)
        log_volume[pixels] = np.log(pivots).sum(axis=-1)  # ln|Xᵀ C⁻¹ X|
    log_determinant = np.log(variances).sum(axis=1)  # ln|C|
    # The first τ is 0, so that the first `log_volume` is ln|Xᵀ X|.
    return _scatter_term(chi2, stretch, batch) + log_determinant + log_volume - log_volume[:, :1]
